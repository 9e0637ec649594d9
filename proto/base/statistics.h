/* Medians and quantiles, which a few wild numbers cannot move. */
#pragma once

#include <math.h>
#include <stdlib.h>

/* The middle of some numbers, which a few wild ones cannot move. */

static inline int mfl_compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

/* Sorts the values. NaN if there are none. */
static inline double mfl_median(double *values, size_t count)
{
    if (!count)
        return NAN;
    qsort(values, count, sizeof *values, mfl_compare_doubles);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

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
