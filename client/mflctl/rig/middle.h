#pragma once

#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/geometry.h"

/* The median along each axis. NaN if there are no points. */
static inline struct vec3 middle_of(const struct vec3 *points, size_t count)
{
    double *values = mfl_alloc(count, sizeof *values), medians[3];
    for (int axis = 0; axis < 3; axis++) {
        for (size_t i = 0; i < count; i++)
            values[i] = vec3_at(points[i], axis);
        medians[axis] = mfl_median(values, count);
    }
    free(values);
    return vec3_from(medians);
}
