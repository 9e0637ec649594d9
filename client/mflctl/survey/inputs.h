/* What the command line of map build and map update asks for. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"
#include "proto/base/cli.h"

/* Checks which options go together, and reads those that steer the fit. */
int read_fit_options(const struct mfl_args *args, struct mfl_fit_options *out, struct mfl_err *err);
/* Fills a survey that is all zero, and appends a record of each file to the array `inputs`. */
int read_survey(const struct mfl_args *args, struct mfl_survey *survey, json_t *inputs, struct mfl_err *err);
/* A path as a JSON string, even if it is not UTF-8. */
json_t *json_path(const char *path);
