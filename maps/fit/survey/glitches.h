/* Finds the poses that are bad on their own evidence. */
#pragma once

#include "maps/fit/survey/survey.h"

/* Takes out each short run of poses that the trajectory jumps to and back from, and lists it in the log. */
void mfl_glitches_remove(struct mfl_survey_log *log);
/* Whether the quaternions make sense only when they are read as w, x, y, z. */
bool mfl_glitches_w_first(const struct mfl_survey *survey, const struct mfl_survey_log *log);
