#pragma once

#include "maps/fit/job.h"

/* Finds sensors whose axes are swapped, flipped or far from where the rig says, and turns them right, in the survey's
 * rig, readings and strokes. What is left is small enough for the calibration. */
void mfl_mounting_correct(struct mfl_job *job);
