/* The trajectories that a build used: as a file, and as a part of its report. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"

/* A row for each frame that has a pose, on the log's clock. Takes the logs from `first` up to `end`. */
int write_poses(const struct mfl_survey *survey, size_t first, size_t end, const char *path, struct mfl_err *err);
/* Adds its key to the report, and appends to the warnings there. */
void describe_poses(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report);
void print_poses(const json_t *report);
