/* The draws that all parts of the simulator make. C leaves the order of a call's arguments and of an initialiser's
 * members open, so each draw has a statement to itself: a seed then gives the same site under every compiler. */
#pragma once

#include <stdbool.h>

#include "proto/base/random.h"
#include "proto/geometry.h"

/* Each purpose has numbers of its own, so that one option leaves what the others decide alone. */
enum sim_purpose {
    SIM_FOR_STEEL,
    SIM_FOR_MOVING,
    SIM_FOR_SURVEY,
    SIM_FOR_RESURVEY,
    SIM_FOR_ROUTE,
    SIM_FOR_DEVICE,
    SIM_FOR_TROUBLE,
    SIM_FOR_CHECKS,
    SIM_FOR_IMU,
    SIM_FOR_SLIP,
    SIM_FOR_DRIFT,
    SIM_FOR_ARRIVALS,
};

static inline struct mfl_random sim_random(uint64_t seed, enum sim_purpose purpose)
{
    struct mfl_random mixer = {seed << 8 | purpose};
    return (struct mfl_random){mfl_random_bits(&mixer)};
}

static inline bool sim_happens(struct mfl_random *random, double probability)
{
    return mfl_random_uniform(random, 0, 1) < probability;
}

static inline size_t sim_pick(struct mfl_random *random, size_t count)
{
    return mfl_random_bits(random) % count;
}

static inline struct vec3 sim_normal_vec3(struct mfl_random *random, double sigma)
{
    double v[3];
    for (int axis = 0; axis < 3; axis++)
        v[axis] = sigma * mfl_random_normal(random);
    return vec3_from(v);
}

static inline struct vec3 sim_any_direction(struct mfl_random *random, double length)
{
    struct vec3 v = sim_normal_vec3(random, 1);
    return vec3_scale(v, length / vec3_norm(v));
}

static inline struct vec3 sim_within(struct mfl_random *random, struct vec3 low, struct vec3 high)
{
    double v[3];
    for (int axis = 0; axis < 3; axis++)
        v[axis] = mfl_random_uniform(random, vec3_at(low, axis), vec3_at(high, axis));
    return vec3_from(v);
}

/* Dividing by a power of ten gives the number that is shortest to write. */
static inline double sim_quantise(double value, double steps_per_unit)
{
    return round(value * steps_per_unit) / steps_per_unit;
}

static inline struct vec3 sim_quantise_vec3(struct vec3 v, double steps_per_unit)
{
    return (struct vec3){sim_quantise(v.x, steps_per_unit), sim_quantise(v.y, steps_per_unit),
                         sim_quantise(v.z, steps_per_unit)};
}

/* A vector that drifts smoothly: each component is a sum of sines, within [-1, 1] and about 0.4 RMS. */
struct sim_sway {
    struct vec3 rates_radps[3], phases_rad[3];
};

static inline struct sim_sway sim_sway_draw(struct mfl_random *random, double period_s)
{
    struct sim_sway sway;
    struct vec3 rate = vec3_scale((struct vec3){1, 1, 1}, 2 * M_PI / period_s);
    for (int i = 0; i < 3; i++) {
        sway.rates_radps[i] = sim_within(random, vec3_scale(rate, 0.4), vec3_scale(rate, 1.6));
        sway.phases_rad[i] = sim_normal_vec3(random, 2 * M_PI);
    }
    return sway;
}

static inline struct vec3 sim_sway_at(const struct sim_sway *sway, double t_s)
{
    struct vec3 sum = {0};
    for (int i = 0; i < 3; i++) {
        struct vec3 angle = vec3_add_scaled(sway->phases_rad[i], sway->rates_radps[i], t_s);
        sum = vec3_add_scaled(sum, (struct vec3){sin(angle.x), sin(angle.y), sin(angle.z)}, 1.0 / 3);
    }
    return sum;
}
