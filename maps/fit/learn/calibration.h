/* Solves for each log's biases and clock, and each sensor's gain, mounting and delay. What the survey
 * cannot show (see gauge.h) is taken to be zero on average. */
#pragma once

#include "maps/fit/job.h"

/* Improves the survey's corrections by one step, on at most this many patches, and cuts the strokes again.
 * Returns about how far the step moved the readings. */
double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count);
