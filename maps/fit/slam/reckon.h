/* Dead reckoning: a log's first trajectory, from its own instruments. */
#pragma once

#include "maps/fit/survey/survey.h"

/* Fails for a log that cannot be reckoned. One without wheels is given the speed that its array shows.
 * Unless the rig is trusted, this also takes out the larger part of the sensors' biases. The trajectory's x
 * axis is about magnetic north. */
int mfl_reckon(const struct mfl_survey *survey, struct mfl_survey_log *log, bool trust_rig, struct mfl_err *err);
/* Replaces a log's speeds by those of its trajectory. */
void mfl_reckon_adopt_speeds(const struct mfl_survey *survey, struct mfl_survey_log *log);
