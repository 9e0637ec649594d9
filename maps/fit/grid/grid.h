/* From strokes to a map: fits the blocks that the survey touches and blends them into tiles. */
#pragma once

#include "maps/fit/job.h"

/* Fine enough for the field's length, unless the site is so large that the map would not fit into a small computer. */
double mfl_grid_choose_spacing_m(const struct mfl_job *job);
int mfl_grid_build(const struct mfl_job *job, struct mfl_map **out, struct mfl_err *err);
