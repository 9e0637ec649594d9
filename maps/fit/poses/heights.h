/* A ground rig rides on a floor, so a change of height that its attitude does not bear out is the trajectory's drift.
 */
#pragma once

#include "maps/fit/job.h"

/* Levels the survey's trajectories, but for ramps, stairs and lifts, and makes passes over one place agree in height
 * with each other and with the floor of `map`, which may be NULL. Returns the RMS change. */
double mfl_heights_level_m(const struct mfl_job *job, const struct mfl_map *map);
