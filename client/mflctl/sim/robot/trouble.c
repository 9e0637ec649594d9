#include "client/mflctl/sim/robot/robot.h"

#include "client/mflctl/sim/site/chance.h"

#define VISIT_EVERY_S 12.0
#define FAR_M 1.0 /* A visit starts and ends this much further out, where the magnet hardly shows. */

/* As shares of the run. */
#define FREEZE_FROM 0.30
#define FREEZE_UNTIL 0.45
#define DROP_FROM 0.60
#define DROP_UNTIL 0.75

/* The magnet of a phone or a speaker stops 0.17 to 0.25 m beyond the outermost sensor on some side. */
static void plan_visit(struct sim_trouble *trouble)
{
    struct mfl_random *random = &trouble->random;
    trouble->arrives_s = VISIT_EVERY_S * (double)trouble->visits++ + mfl_random_uniform(random, 5, 7);
    trouble->stays_s = mfl_random_uniform(random, 2, 5);
    double bearing_rad = mfl_random_uniform(random, 0, 2 * M_PI);
    trouble->outward = (struct vec3){cos(bearing_rad), sin(bearing_rad), 0};

    struct vec3 outermost_m = trouble->rig->sensors[0].position_m;
    for (size_t i = 1; i < trouble->rig->sensor_count; i++) {
        struct vec3 position_m = trouble->rig->sensors[i].position_m;
        if (vec3_dot(vec3_sub(position_m, outermost_m), trouble->outward) > 0)
            outermost_m = position_m;
    }
    struct vec3 beside_m = vec3_add_scaled(outermost_m, trouble->outward, mfl_random_uniform(random, 0.17, 0.25));
    trouble->closest.position_m = vec3_add(beside_m, sim_any_direction(random, 0.04));
    trouble->closest.moment_utm3 = sim_any_direction(random, 0.13);
}

/* Wheels mostly spin, and sometimes skid. One side slips more than the other, which looks like a turn. */
static void plan_slip(struct sim_trouble *trouble)
{
    trouble->slips_s = trouble->grips_s + mfl_random_uniform(&trouble->slipping, 5, 25);
    trouble->grips_s = trouble->slips_s + mfl_random_uniform(&trouble->slipping, 0.3, 1.5);
    trouble->slip = sim_within(&trouble->slipping, (struct vec3){-0.5, -0.3, -0.4}, (struct vec3){1, 0.3, 0.4});
}

void sim_trouble_init(struct sim_trouble *trouble, struct sim_troubles kinds, const struct mfl_rig *rig,
                      double duration_s, uint64_t seed)
{
    *trouble = (struct sim_trouble){kinds, rig, duration_s, sim_random(seed, SIM_FOR_TROUBLE)};
    trouble->first_faulty = sim_pick(&trouble->random, rig->sensor_count);
    plan_visit(trouble);
    trouble->slipping = sim_random(seed, SIM_FOR_SLIP);
    plan_slip(trouble);
}

bool sim_trouble_magnet(struct sim_trouble *trouble, double t_s, struct sim_dipole *out)
{
    while (t_s > trouble->arrives_s + trouble->stays_s)
        plan_visit(trouble);
    if (!trouble->kinds.magnets || t_s < trouble->arrives_s)
        return false;
    double phase = 2 * (t_s - trouble->arrives_s) / trouble->stays_s - 1;
    *out = trouble->closest;
    out->position_m = vec3_add_scaled(out->position_m, trouble->outward, FAR_M * pow(phase, 6));
    return true;
}

void sim_trouble_break_sensors(struct sim_trouble *trouble, double t_s, struct mfl_frame *frame)
{
    double share = t_s / trouble->duration_s;
    size_t count = trouble->rig->sensor_count;
    for (size_t i = 0; i < trouble->kinds.frozen; i++) {
        size_t sensor = (trouble->first_faulty + i) % count;
        if (share >= FREEZE_FROM && share < FREEZE_UNTIL)
            frame->readings[sensor] = trouble->last_readings[sensor];
        trouble->last_readings[sensor] = frame->readings[sensor];
    }
    for (size_t i = 0; i < trouble->kinds.dropped && share >= DROP_FROM && share < DROP_UNTIL; i++)
        mfl_frame_set(frame, (trouble->first_faulty + trouble->kinds.frozen + i) % count, (struct vec3){NAN, NAN, NAN});
}

void sim_trouble_slip(struct sim_trouble *trouble, double t_s, struct mfl_odometry *odometry)
{
    while (t_s > trouble->grips_s)
        plan_slip(trouble);
    if (!trouble->kinds.slip || t_s < trouble->slips_s)
        return;
    struct vec3 extra = sim_quantise_vec3(vec3_scale(trouble->slip, odometry->speed_mps), 1e4);
    odometry->speed_mps += extra.x;
    odometry->sideways_mps += extra.y;
    odometry->yaw_rate_radps += extra.z;
}
