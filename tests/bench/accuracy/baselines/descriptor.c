/* Maximum a posteriori matching of a descriptor that turning leaves alone: the level and the vertical part of each
 * reading. It has no odometry, so the prior comes from a steady speed along the heading, which is found
 * afterwards. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/baseline.h"

#define GRID_REACH 2 /* Cells to each side. */
#define GRID_LEVELS 4
#define WINDOW_SIGMAS 3.0
#define TOP_SPEED_MPS 2.0

struct descriptor {
    struct baseline baseline;
    double speed_mps, yaw_rate_radps;
    double wander_m, sideways_m; /* How far the robot strays from that in a second. */
    double velocity_settling_s, heading_settling_s;
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    (void)tuning, (void)executor;
    struct descriptor *self = baseline_create(sizeof *self, rig);
    self->wander_m = baseline_setting("wander_m");
    self->sideways_m = baseline_setting("sideways_m");
    self->velocity_settling_s = baseline_setting("velocity_settling_s");
    self->heading_settling_s = baseline_setting("heading_settling_s");
    return self;
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct descriptor *self = method;
    baseline_start(&self->baseline, map, from);
    self->speed_mps = quat_rotate(quat_inverse(from->body.attitude), from->velocity_mps).x;
    self->yaw_rate_radps = from->angular_velocity_radps.z;
}

static double descriptor_cost(const struct baseline *baseline, struct spot spot,
                              const struct mfl_observation *observation)
{
    struct stance stance = baseline_stand(baseline, spot);
    double cost = 0;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        double misfit2 = OFF_MAP_MISFIT2;
        if (baseline_sight(baseline, &stance, observation, i, &s, NULL)) {
            double level_ut =
                sqrt(square(s.seen_ut.x) + square(s.seen_ut.y)) - sqrt(square(s.mapped_ut.x) + square(s.mapped_ut.y));
            misfit2 = (square(level_ut) + square(s.seen_ut.z - s.mapped_ut.z)) / s.variance_ut2;
        }
        cost += baseline_loss(baseline, misfit2);
    }
    return cost;
}

/* In the body frame. Searches on grids, in standard deviations of the prior, that close in on the best cell. */
static struct vec3 likeliest_shift(const struct descriptor *self, const struct mfl_observation *observation)
{
    double root_s = sqrt(observation->elapsed_s), least = INFINITY, cell = WINDOW_SIGMAS / GRID_REACH;
    struct vec3 best = {0}, best_m = {0};
    for (int level = 0; level < GRID_LEVELS; level++) {
        struct vec3 centre = best;
        for (int x = -GRID_REACH; x <= GRID_REACH; x++) {
            for (int y = -GRID_REACH; y <= GRID_REACH; y++) {
                struct vec3 at = vec3_add_scaled(centre, (struct vec3){x, y, 0}, cell);
                struct vec3 shift_m = {at.x * self->wander_m * root_s, at.y * self->sideways_m * root_s, 0};
                struct spot spot = spot_stepped(self->baseline.spot, shift_m.x, shift_m.y, 0);
                double cost = descriptor_cost(&self->baseline, spot, observation) + vec3_dot(at, at) / 2;
                if (cost < least) {
                    least = cost;
                    best = at;
                    best_m = shift_m;
                }
            }
        }
        cell /= 2 * GRID_REACH;
    }
    return best_m;
}

/* The turn that lays the readings' level parts best on the map's. */
static double best_turn_rad(const struct baseline *baseline, const struct mfl_observation *observation)
{
    struct stance stance = baseline_stand(baseline, baseline->spot);
    double sine = 0, cosine = 0;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        if (!baseline_sight(baseline, &stance, observation, i, &s, NULL))
            continue;
        double weight = 1 / (s.variance_ut2 * (baseline->outlier2 + sighting_misfit2(&s)));
        sine += weight * vec3_cross(s.seen_ut, s.mapped_ut).z;
        cosine += weight * (s.seen_ut.x * s.mapped_ut.x + s.seen_ut.y * s.mapped_ut.y);
    }
    return atan2(sine, cosine);
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct descriptor *self = method;
    struct spot *spot = &self->baseline.spot;
    double dt_s = observation->elapsed_s, gain_per_s = 1 / (self->velocity_settling_s + dt_s);
    self->baseline.map = map;
    *spot = spot_driven(*spot, self->speed_mps * dt_s, self->yaw_rate_radps * dt_s);

    struct vec3 shift_m = likeliest_shift(self, observation);
    *spot = spot_stepped(*spot, shift_m.x, shift_m.y, 0);
    self->speed_mps = clamp(self->speed_mps + shift_m.x * gain_per_s, -TOP_SPEED_MPS, TOP_SPEED_MPS);

    double turn_rad = best_turn_rad(&self->baseline, observation) * dt_s / (self->heading_settling_s + dt_s);
    spot->yaw_rad += turn_rad;
    self->yaw_rate_radps += turn_rad * gain_per_s;
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table descriptor_method = {create, free, start, step};
