/* The ground that a survey covered, in small squares, with storeys kept apart. */
#pragma once

#include "maps/fit/survey/strokes.h"

#define MFL_SQUARE_M 0.5
#define MFL_STOREY_GAP_M 0.7 /* Heights further apart over one place are separate surfaces. */

struct mfl_square {
    int32_t column, row;
    struct vec3 mean_m; /* Of the places in it. */
    double depth_m;     /* From the lowest of them to the highest. */
};

/* By row, column and height. Release with free(items). */
struct mfl_squares {
    struct mfl_square *items;
    size_t count, capacity;
};

struct mfl_square mfl_square_at(struct vec3 place_m);
/* Takes squares of one place each, in any order, and merges those that are the same square of the same storey. */
void mfl_squares_merge(struct mfl_squares *squares);
struct mfl_squares mfl_squares_of_strokes(const struct mfl_strokes *strokes);
/* The index of the first square at or after this one. */
size_t mfl_squares_seek(const struct mfl_squares *squares, int32_t column, int32_t row);
/* The square there whose height is within a storey's gap of this one, or NULL. */
const struct mfl_square *mfl_squares_find(const struct mfl_squares *squares, int32_t column, int32_t row, double z_m);
