/* Solves for each log's biases and clock, and each sensor's gain, mounting and delay. What the survey
 * cannot show (see gauge.h) is taken to be zero on average. */
#pragma once

#include "maps/fit/job.h"

/* Whether enough places were passed facing different ways. Along a lone pass, a sensor's small errors of gain and
 * mounting cannot be told from the strip of field that it alone sees. */
bool mfl_survey_revisits(const struct mfl_job *job);
/* Improves the survey's corrections by one step, on at most this many patches, and cuts the strokes again.
 * Returns about how far the step moved the readings. */
double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count);
/* Takes the common bias along axes that never turned from a map that the survey overlaps, in place of zero. */
void mfl_calibrate_level(struct mfl_job *job, const struct mfl_map *map);
