/* Solves for each log's biases and clock, and each sensor's gain, mounting and delay. */
#pragma once

#include "maps/fit/job.h"

/* Directions in the body that hardly turned during the survey. Along these, a bias, gain or turn that all sensors
 * share cannot be told from the field, and is taken to be zero on average. */
struct mfl_still_axes {
    int count;
    struct vec3 axes[3], in_map[3];
};

struct mfl_still_axes mfl_still_axes(const struct mfl_survey *survey);
/* Improves the survey's corrections by one step, on at most this many patches, and cuts the strokes again.
 * Returns about how far the step moved the readings. */
double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count);
/* Takes the common bias along the still axes from a map that the survey overlaps, in place of zero. */
void mfl_calibrate_level(struct mfl_job *job, const struct mfl_map *map);
