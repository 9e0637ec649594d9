/* The middle of some numbers, which a few wild ones cannot move. */
#pragma once

#include <math.h>
#include <stdlib.h>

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
