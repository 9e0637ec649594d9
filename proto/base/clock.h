#pragma once

#include <time.h>

static inline double mfl_clock_s(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline double mfl_monotonic_s(void)
{
    return mfl_clock_s(CLOCK_MONOTONIC);
}
