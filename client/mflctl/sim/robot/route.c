#include "client/mflctl/sim/robot/robot.h"

#include "client/mflctl/sim/site/chance.h"
#include "proto/base/memory.h"

#define STEP_S 0.001
#define TOP_SPEED_MPS 1.5
#define ACCELERATION_MPS2 1.5
#define TOP_TURN_RADPS 1.2
#define TURN_ACCELERATION_RADPS2 4.0
#define CLEARANCE_M 0.75 /* From the aisle's edge to the body's goals. */
#define ARRIVED_M 0.25
#define LANE_MPS 1.0
#define LANE_STRIDE_M 1.5
#define LAST_REST_S 2.0

enum act { DRIVE, WAIT, REVERSE, SPIN };

struct sim_route {
    const struct sim_plan *plan;
    enum mfl_motion motion;
    struct mfl_random random;
    struct sim_sway carry, tilt; /* Of the hand that holds a free rig. */

    /* What the driver wants. */
    const struct sim_tour *tour; /* NULL for one who wanders. */
    size_t lane;
    double over_s;
    const struct sim_aisle *aisle;
    bool outbound; /* Heading for the aisle's `to`. */
    double goal_along_m;
    struct vec3 goal_m;
    bool goal_is_junction;
    double cruise_mps, twirl_radps;
    enum act act;
    double act_ends_s;

    /* What the body does, as seen from above. */
    uint64_t steps;
    struct vec3 position_m, velocity_mps;
    double speed_mps, yaw_rad, yaw_rate_radps;
};

static double now_s(const struct sim_route *route)
{
    return (double)route->steps * STEP_S;
}

static double draw(struct sim_route *route, double low, double high)
{
    return mfl_random_uniform(&route->random, low, high);
}

/* Never back the same way, except from a dead end. A ramp is always taken, so that short runs change storeys. */
static void choose_aisle(struct sim_route *route)
{
    const struct sim_plan *plan = route->plan;
    size_t here = route->outbound ? route->aisle->to : route->aisle->from;
    const struct sim_junction *junction = &plan->junctions[here];
    const struct sim_aisle *next = route->aisle;
    double best = 0;
    for (size_t i = 0; i < junction->aisle_count; i++) {
        const struct sim_aisle *aisle = &plan->aisles[junction->aisles[i]];
        double appeal = draw(route, 1, 2) + aisle->in_ramp;
        if (aisle != route->aisle && appeal > best) {
            next = aisle;
            best = appeal;
        }
    }
    route->aisle = next;
    route->outbound = next->from == here;
    route->goal_along_m = route->outbound ? 0 : next->length_m;
}

static void choose_goal(struct sim_route *route)
{
    if (route->goal_is_junction)
        choose_aisle(route);
    double direction = route->outbound ? 1 : -1, end_m = route->outbound ? route->aisle->length_m : 0;
    double room_m = route->plan->width_m / 2 - CLEARANCE_M, stride_m = draw(route, 3, 7);
    route->goal_is_junction = fabs(end_m - route->goal_along_m) < stride_m + 2;
    route->goal_along_m = route->goal_is_junction ? end_m : route->goal_along_m + direction * stride_m;
    double beyond_m = route->goal_is_junction ? draw(route, 0, room_m) : 0;
    route->goal_m = sim_aisle_place(route->plan, route->aisle, route->goal_along_m + direction * beyond_m,
                                    draw(route, -room_m, room_m));
    route->cruise_mps = draw(route, 0.4, TOP_SPEED_MPS);
    route->twirl_radps = draw(route, -0.7, 0.7);
}

static void aim_at_lane(struct sim_route *route, double along_m)
{
    const struct sim_lane *lane = &route->tour->items[route->lane];
    route->aisle = lane->aisle;
    route->goal_along_m = along_m;
    route->goal_is_junction = along_m == lane->from_m || along_m == lane->to_m;
    route->goal_m = sim_aisle_place(route->plan, lane->aisle, along_m, lane->across_m + draw(route, -0.08, 0.08));
    route->twirl_radps = draw(route, -0.3, 0.3);
}

static void keep_to_lanes(struct sim_route *route)
{
    const struct sim_lane *lane = &route->tour->items[route->lane];
    double left_m = lane->to_m - route->goal_along_m;
    if (left_m != 0) {
        aim_at_lane(route, fabs(left_m) < 1.5 * LANE_STRIDE_M ? lane->to_m
                                                              : route->goal_along_m + copysign(LANE_STRIDE_M, left_m));
    } else if (route->lane + 1 < route->tour->count) {
        route->lane++;
        aim_at_lane(route, lane[1].from_m);
    } else if (route->act == DRIVE) {
        route->act = WAIT;
        route->act_ends_s = INFINITY;
        route->over_s = now_s(route) + LAST_REST_S;
    }
}

/* Pauses come between junctions, where there is room to back up. */
static void arrive(struct sim_route *route)
{
    if (!route->goal_is_junction && sim_happens(&route->random, 0.25)) {
        route->act = (enum act)(WAIT + sim_pick(&route->random, 3));
        route->act_ends_s = now_s(route) + draw(route, 2, 4);
    }
    choose_goal(route);
}

/* The change that takes a quantity smoothly towards what is wanted, no faster than `most` per second. */
static double approach(double value, double wanted, double per_s, double most)
{
    return clamp(per_s * (wanted - value), -most, most) * STEP_S;
}

static void steer_wheels(struct sim_route *route, double speed_mps, double bearing_rad)
{
    double off_rad = wrap_angle(bearing_rad - route->yaw_rad), turn_radps = 0;
    if (route->act == DRIVE) {
        turn_radps = clamp(2.5 * off_rad, -TOP_TURN_RADPS, TOP_TURN_RADPS);
        speed_mps *= fmax(0, 1 - square(off_rad / 0.7));
    } else if (route->act == SPIN && fabs(route->speed_mps) < 0.1) {
        turn_radps = copysign(TOP_TURN_RADPS, route->twirl_radps);
    }
    route->speed_mps += approach(route->speed_mps, speed_mps, 4, ACCELERATION_MPS2);
    route->yaw_rate_radps += approach(route->yaw_rate_radps, turn_radps, 10, TURN_ACCELERATION_RADPS2);
    route->velocity_mps = vec3_scale((struct vec3){cos(route->yaw_rad), sin(route->yaw_rad), 0}, route->speed_mps);
}

/* A planar or free body turns as it likes, whichever way it goes. */
static void steer_freely(struct sim_route *route, double speed_mps, double bearing_rad)
{
    double turn_radps = route->act == WAIT   ? 0
                        : route->act == SPIN ? copysign(TOP_TURN_RADPS, route->twirl_radps)
                                             : route->twirl_radps;
    struct vec3 wanted_mps = vec3_scale((struct vec3){cos(bearing_rad), sin(bearing_rad), 0}, speed_mps);
    struct vec3 lack_mps = vec3_sub(wanted_mps, route->velocity_mps);
    double per_s = fmin(4, ACCELERATION_MPS2 / vec3_norm(lack_mps));
    route->velocity_mps = vec3_add_scaled(route->velocity_mps, lack_mps, per_s * STEP_S);
    route->yaw_rate_radps += approach(route->yaw_rate_radps, turn_radps, 10, TURN_ACCELERATION_RADPS2);
}

static void step(struct sim_route *route)
{
    route->position_m = vec3_add_scaled(route->position_m, route->velocity_mps, STEP_S);
    route->yaw_rad += route->yaw_rate_radps * STEP_S;
    route->steps++;
    if (now_s(route) >= route->act_ends_s)
        route->act = DRIVE;

    struct vec3 ahead_m = vec3_sub(route->goal_m, route->position_m);
    double distance_m = hypot(ahead_m.x, ahead_m.y), speed_mps = route->act == REVERSE ? -0.4 : 0;
    if (route->act == DRIVE)
        speed_mps = route->goal_is_junction ? fmin(route->cruise_mps, 0.2 + distance_m) : route->cruise_mps;
    (route->motion == MFL_MOTION_DIFFERENTIAL ? steer_wheels : steer_freely)(route, speed_mps,
                                                                             atan2(ahead_m.y, ahead_m.x));
    if (distance_m < ARRIVED_M)
        (route->tour ? keep_to_lanes : arrive)(route);
}

/* In a building the robot starts on its way to a ramp. */
static void choose_start(struct sim_route *route)
{
    const struct sim_plan *plan = route->plan;
    size_t storey = plan->storeys > 1 ? sim_pick(&route->random, plan->storeys - 1) : 0;
    const struct sim_junction *foot = &plan->junctions[storey * plan->rows * plan->columns];
    size_t aisle =
        plan->storeys > 1 ? foot->aisles[sim_pick(&route->random, 2)] : sim_pick(&route->random, plan->aisle_count);
    route->aisle = &plan->aisles[aisle];
    route->outbound = plan->storeys == 1 && sim_happens(&route->random, 0.5);
    route->goal_along_m = draw(route, 0.2, 0.8) * route->aisle->length_m;
    route->position_m = sim_aisle_place(plan, route->aisle, route->goal_along_m, 0);
    choose_goal(route);
    struct vec3 ahead_m = vec3_sub(route->goal_m, route->position_m);
    route->yaw_rad = atan2(ahead_m.y, ahead_m.x) + draw(route, -0.5, 0.5);
}

static struct sim_route *at_rest(const struct sim_plan *plan, enum mfl_motion motion, uint64_t seed)
{
    struct sim_route *route = mfl_alloc(1, sizeof *route);
    *route = (struct sim_route){plan,        motion,          sim_random(seed, SIM_FOR_ROUTE),
                                .act = WAIT, .act_ends_s = 1, .over_s = INFINITY};
    route->carry = sim_sway_draw(&route->random, 4);
    route->tilt = sim_sway_draw(&route->random, 4);
    return route;
}

struct sim_route *sim_route_create(const struct sim_plan *plan, enum mfl_motion motion, uint64_t seed)
{
    struct sim_route *route = at_rest(plan, motion, seed);
    choose_start(route);
    return route;
}

struct sim_route *sim_route_along(const struct sim_plan *plan, const struct sim_tour *tour, enum mfl_motion motion,
                                  uint64_t seed)
{
    struct sim_route *route = at_rest(plan, motion, seed);
    route->tour = tour;
    route->cruise_mps = LANE_MPS;
    aim_at_lane(route, tour->items[0].from_m);
    route->position_m = route->goal_m;
    route->yaw_rad = atan2(route->aisle->along.y, route->aisle->along.x);
    return route;
}

void sim_route_destroy(struct sim_route **route)
{
    free(*route);
    *route = NULL;
}

bool sim_route_is_over(const struct sim_route *route)
{
    return now_s(route) >= route->over_s;
}

const struct sim_aisle *sim_route_aisle(const struct sim_route *route)
{
    return route->aisle;
}

static struct transform carry(const struct sim_route *route, struct transform body, double t_s)
{
    double swaying_s = t_s * t_s / (t_s + 1); /* Sets off from rest. */
    body.position_m = vec3_add_scaled(body.position_m, sim_sway_at(&route->carry, swaying_s),
                                      (SIM_CARRY_HIGH_M - SIM_CARRY_LOW_M) / 2);
    body.position_m.z += (SIM_CARRY_LOW_M + SIM_CARRY_HIGH_M) / 2;
    body.attitude = quat_mul(body.attitude, quat_from_rpy(vec3_scale(sim_sway_at(&route->tilt, swaying_s), 0.5)));
    return body;
}

struct transform sim_route_at(struct sim_route *route, double t_s)
{
    while (now_s(route) + STEP_S <= t_s)
        step(route);
    double rest_s = t_s - now_s(route);
    struct transform body =
        sim_aisle_stand(route->plan, route->aisle, vec3_add_scaled(route->position_m, route->velocity_mps, rest_s),
                        route->yaw_rad + route->yaw_rate_radps * rest_s);
    return route->motion == MFL_MOTION_FREE ? carry(route, body, t_s) : body;
}
