/* The surface that was driven on, freed of the trajectory's noise, with storeys and ramps kept apart. */
#pragma once

#include "maps/fit/job.h"

#define MFL_MOST_FLOORS 64 /* In one tile. */

/* Where the body was, or for points the sensors, with the slope of the surface there. */
struct mfl_footing {
    struct vec3 position_m;
    double slope_x, slope_y;
};

/* One for each half metre square of each storey, ordered by place. Release with free(items). */
struct mfl_footings {
    struct mfl_footing *items;
    size_t count, capacity;
};

struct mfl_footings mfl_footings_find(const struct mfl_job *job);
/* Returns the number of patches. */
size_t mfl_floor_patches(const struct mfl_job *job, const struct mfl_footings *footings, int32_t ix, int32_t iy,
                         struct mfl_floor_patch patches[MFL_MOST_FLOORS]);
