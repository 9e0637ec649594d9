/* Time-outs as instants, so that a loop's waits add up to one. */
#pragma once

#include <math.h>

#include "proto/base/clock.h"

/* A negative time-out never ends. */
static inline double mfl_deadline_s(double timeout_s)
{
    return timeout_s < 0 ? INFINITY : mfl_monotonic_s() + timeout_s;
}

static inline double mfl_time_left_s(double deadline_s)
{
    return fmax(0, deadline_s - mfl_monotonic_s());
}
