/* The surface that was driven on, freed of the trajectory's noise, with storeys and ramps kept apart. */
#pragma once

#include "maps/fit/job.h"
#include "maps/fit/survey/squares.h"

#define MFL_MOST_FLOORS 64 /* In one tile. */

/* Where the body was, or for points the sensors, with the slope of the surface there. */
struct mfl_footing {
    struct vec3 position_m;
    double slope_x, slope_y;
};

struct mfl_footings {
    struct mfl_squares squares;
    struct mfl_footing *items; /* One for each square. */
};

struct mfl_footings mfl_footings_find(const struct mfl_job *job);
void mfl_footings_free(struct mfl_footings *footings);
/* Returns the number of patches. */
size_t mfl_floor_patches(const struct mfl_job *job, const struct mfl_footings *footings, int32_t ix, int32_t iy,
                         struct mfl_floor_patch patches[MFL_MOST_FLOORS]);
