/* A posterior held as weighted samples. */
#pragma once

#include "proto/base/random.h"
#include "tests/bench/accuracy/baselines/baseline.h"

#define PARTICLES 256

struct particle {
    struct spot spot;                 /* Headings are not wrapped, so they can be averaged. */
    double speed_mps, yaw_rate_radps; /* For a method with no odometry. */
    double cost;                      /* The negative log of its weight. */
};

struct particle_set {
    struct mfl_random random;
    struct particle particles[PARTICLES], drawn[PARTICLES];
};

void particle_set_start(struct particle_set *set, struct spot spot, const struct mfl_start *from);
/* Adds Gaussian noise with these standard deviations. */
struct spot particle_set_scatter(struct particle_set *set, struct spot spot, double along_m, double across_m,
                                 double turn_rad);
/* Returns the weighted mean, and draws the particles again if too few carry the weight. */
struct spot particle_set_conclude(struct particle_set *set);
