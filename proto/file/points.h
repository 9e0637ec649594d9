/* Points (x,y,z,bx,by,bz) and places (x,y,z): CSV in the map frame. */
#pragma once

#include <stddef.h>

#include "proto/base/error.h"
#include "proto/geometry.h"

struct mfl_point {
    struct vec3 position_m, field_ut;
};

/* Release with free(items). */
struct mfl_points {
    struct mfl_point *items;
    size_t count, capacity;
    size_t missing; /* Rows left out for an empty or NaN cell. */
};

struct mfl_places {
    struct vec3 *items;
    size_t count, capacity;
};

/* Gives at least one point, in the file's order. */
int mfl_points_read(const char *path, struct mfl_points *out, struct mfl_err *err);
/* One place per row, all finite. */
int mfl_places_read(const char *path, struct mfl_places *out, struct mfl_err *err);
