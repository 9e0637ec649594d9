/* Seeded random numbers (SplitMix64): the same on every platform, and with no global state. */
#pragma once

#include <math.h>
#include <stdint.h>

struct mfl_random {
    uint64_t state; /* Any value is a seed. */
};

static inline uint64_t mfl_random_bits(struct mfl_random *random)
{
    uint64_t z = random->state += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

/* In [low, high). */
static inline double mfl_random_uniform(struct mfl_random *random, double low, double high)
{
    return low + (high - low) * (double)(mfl_random_bits(random) >> 11) * 0x1p-53;
}

static inline double mfl_random_normal(struct mfl_random *random)
{
    double radius = sqrt(-2 * log(1 - mfl_random_uniform(random, 0, 1)));
    return radius * cos(mfl_random_uniform(random, 0, 2 * M_PI));
}
