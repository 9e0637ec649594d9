#pragma once

#include "maps/fit/survey/survey.h"

/* Finds a log's clock against its trajectory's to within what the calibration can refine, and adds it to the log's
 * delays. It needs no map: with a wrong clock, the field in the map frame swings about whenever the body turns. */
void mfl_clock_match(const struct mfl_survey *survey, struct mfl_survey_log *log);
