#pragma once

#include "maps/fit/job.h"

/* Whether enough places were passed facing different ways. Along a lone pass, a sensor's small errors of gain and
 * mounting cannot be told from the strip of field that it alone sees. */
bool mfl_survey_revisits(const struct mfl_job *job);
