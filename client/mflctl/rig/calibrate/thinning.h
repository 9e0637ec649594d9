/* Picks the readings of a tumble that are worth fitting. */
#pragma once

#include "proto/base/memory.h"
#include "proto/geometry.h"

/* Release with free(items). */
struct readings {
    struct vec3 *items;
    size_t count, capacity;
};

/* Leaves out repeats, plain spikes, and most of what a sensor read while it lay still, which would otherwise outvote
 * the tumble. Takes them in the order in which they were read. Returns in how many distinct places the rest lie. */
size_t thin_readings(const struct vec3 *readings, size_t count, struct readings *out);
