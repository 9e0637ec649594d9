#pragma once

#include "proto/base/median.h"

/* The value that `share` of some sorted ones lie below, interpolated between its neighbours. NaN if there are none. */
static inline double mfl_quantile(const double *sorted, size_t count, double share)
{
    if (!count)
        return NAN;
    double place = share * (double)(count - 1);
    size_t below = (size_t)place;
    return below + 1 < count ? sorted[below] + (place - (double)below) * (sorted[below + 1] - sorted[below])
                             : sorted[count - 1];
}
