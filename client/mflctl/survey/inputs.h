/* What the command line of map build, update or heal asks for. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"
#include "proto/cli/cli.h"

size_t count_given(const struct mfl_args *args, const char *name);
/* For an option that goes with the logs, which are all operands but the first. */
int check_once_or_for_each(const struct mfl_args *args, const char *name, struct mfl_err *err);
int read_threads(const struct mfl_args *args, size_t *out, struct mfl_err *err);
/* Checks which options go together, and reads those that steer the fit. */
int read_fit_options(const struct mfl_args *args, struct mfl_fit_options *out, struct mfl_err *err);
/* Fills a survey that is all zero, and appends a record of each file to the array `inputs`. */
int read_survey(const struct mfl_args *args, const struct mfl_fit_options *options, struct mfl_survey *survey,
                json_t *inputs, struct mfl_err *err);
void record_input(json_t *inputs, const char *role, const char *path);
/* A path as a JSON string, even if it is not UTF-8. */
json_t *json_path(const char *path);
