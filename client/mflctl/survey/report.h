/* What a build found, as the JSON that is stored with the version. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"

/* To the four decimals that a report keeps; null where unknown. */
json_t *rounded(double value);
json_t *rounded_vector(struct vec3 v);

json_t *describe_parameters(const struct mfl_fit_options *options, const struct mfl_fit_report *fit);
/* `given` is the rig as it was read, and `found` what the survey made of it. */
json_t *describe_fit(const struct mfl_survey *survey, const struct mfl_rig *given, const struct mfl_rig *found,
                     const struct mfl_fit_report *fit);
