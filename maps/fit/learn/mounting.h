/* Finds sensors whose axes are swapped, flipped or far from where the rig says, and turns them right. What is left
 * is small enough for the calibration. */
#pragma once

#include "maps/fit/job.h"

/* Both change the survey's rig and readings. */

/* Turns each sensor that disagrees with most others. Comes before strokes are cut. */
void mfl_mounting_match_sensors(struct mfl_survey *survey);
/* Turns all sensors alike, if that makes the field far more like one without curl. */
void mfl_mounting_match_field(struct mfl_job *job, const struct mfl_rig *given);
