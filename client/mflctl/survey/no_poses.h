/* What map build --no-poses takes and tells. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"
#include "proto/cli/cli.h"

typedef MFL_ARRAY(struct mfl_anchor) anchor_list;

/* Checks which options go with it, and notes it in the fit's. */
int read_no_poses(const struct mfl_args *args, struct mfl_fit_options *options, struct mfl_err *err);
/* From --known and --poses. Appends a record of each file to the array `inputs`. */
int read_anchors(const struct mfl_args *args, const struct mfl_survey *survey, json_t *inputs, anchor_list *anchors,
                 struct mfl_err *err);

/* Adds "poses" to the report, and appends to the warnings there. */
void describe_loops(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report);
void print_loops(const json_t *poses);
