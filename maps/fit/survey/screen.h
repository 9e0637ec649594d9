/* Finds the readings that are bad on their own evidence, before there is a map to compare them with. */
#pragma once

#include "maps/fit/survey/survey.h"

/* Blanks and tallies absurd readings, spikes, and those of a sensor that froze while the body moved. */
void mfl_screen_log(struct mfl_survey *survey, struct mfl_survey_log *log);
/* The last of those again, for a log that had no trajectory then. */
void mfl_screen_frozen(struct mfl_survey *survey, struct mfl_survey_log *log);
/* Whether a reading could be a building's field, and fits into a map's node. */
bool mfl_screen_plausible(struct vec3 field_ut);
