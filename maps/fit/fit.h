/* From a survey to a map. The method is described in docs/mapping.md. */
#pragma once

#include "maps/fit/job.h"

int mfl_fit(struct mfl_survey *survey, struct mfl_map **out, struct mfl_err *err);
