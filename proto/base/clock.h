#pragma once

#include <math.h>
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

/* A time-out as an instant, so that a loop's waits add up to one. A negative one never ends. */
static inline double mfl_deadline_s(double timeout_s)
{
    return timeout_s < 0 ? INFINITY : mfl_monotonic_s() + timeout_s;
}

static inline double mfl_time_left_s(double deadline_s)
{
    return fmax(0, deadline_s - mfl_monotonic_s());
}
