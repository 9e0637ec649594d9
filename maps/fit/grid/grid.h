/* From strokes to a map: fits the blocks that the survey touches and blends them into tiles. */
#pragma once

#include "maps/fit/job.h"

#define MFL_GRID_WIDEST_SPACING_M 0.25

/* The job's spacing, or on a very large site the finest with which the map still fits into a small computer. */
double mfl_grid_affordable_spacing_m(const struct mfl_job *job);
int mfl_grid_build(const struct mfl_job *job, struct mfl_map **out, struct mfl_err *err);
