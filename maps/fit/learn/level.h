#pragma once

#include "maps/fit/job.h"

/* Takes the common bias along axes that never turned from a map that the survey overlaps, in place of zero. */
void mfl_level_match(struct mfl_job *job, const struct mfl_map *map);
