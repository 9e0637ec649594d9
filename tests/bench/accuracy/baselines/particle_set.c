#include "tests/bench/accuracy/baselines/particle_set.h"

#include <string.h>

struct spot particle_set_scatter(struct particle_set *set, struct spot spot, double along_m, double across_m,
                                 double turn_rad)
{
    along_m *= mfl_random_normal(&set->random);
    across_m *= mfl_random_normal(&set->random);
    turn_rad *= mfl_random_normal(&set->random);
    double c = cos(spot.yaw_rad), s = sin(spot.yaw_rad);
    return spot_shifted(spot, c * along_m - s * across_m, s * along_m + c * across_m, turn_rad);
}

void particle_set_start(struct particle_set *set, struct spot spot, const struct mfl_start *from)
{
    double speed_mps = quat_rotate(quat_inverse(from->body.attitude), from->velocity_mps).x;
    for (size_t i = 0; i < PARTICLES; i++)
        set->particles[i] =
            (struct particle){particle_set_scatter(set, spot, from->sigma_m, from->sigma_m, from->sigma_rad), speed_mps,
                              from->angular_velocity_radps.z};
}

/* Systematic: one draw sets a comb of even teeth over the weights. */
static void resample(struct particle_set *set, const double weights[PARTICLES])
{
    double offset = mfl_random_uniform(&set->random, 0, 1), reached = weights[0];
    for (size_t i = 0, from = 0; i < PARTICLES; i++) {
        while (reached < ((double)i + offset) / PARTICLES && from + 1 < PARTICLES)
            reached += weights[++from];
        set->drawn[i] = set->particles[from];
        set->drawn[i].cost = 0;
    }
    memcpy(set->particles, set->drawn, sizeof set->drawn);
}

struct spot particle_set_conclude(struct particle_set *set)
{
    double weights[PARTICLES], least = INFINITY, sum = 0, weights2 = 0;
    for (size_t i = 0; i < PARTICLES; i++)
        least = fmin(least, set->particles[i].cost);
    for (size_t i = 0; i < PARTICLES; i++)
        sum += weights[i] = exp(least - set->particles[i].cost);

    struct spot mean = {0};
    for (size_t i = 0; i < PARTICLES; i++) {
        const struct spot *spot = &set->particles[i].spot;
        weights[i] /= sum;
        weights2 += square(weights[i]);
        mean = (struct spot){vec3_add_scaled(mean.position_m, spot->position_m, weights[i]),
                             mean.yaw_rad + weights[i] * spot->yaw_rad};
    }
    if (1 / weights2 < PARTICLES / 2.0)
        resample(set, weights);
    return mean;
}
