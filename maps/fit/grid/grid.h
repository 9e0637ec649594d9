/* From strokes to a map: fits the blocks that the survey touches and blends them into tiles. */
#pragma once

#include "maps/fit/job.h"

int mfl_grid_build(const struct mfl_job *job, struct mfl_map **out, struct mfl_err *err);
