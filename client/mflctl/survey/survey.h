/* What map build, update and heal share. */
#pragma once

#include <jansson.h>

#include "maps/fit/fit.h"
#include "maps/store/store.h"
#include "proto/cli/cli.h"

/* ---- What the command line asks for. */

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

typedef MFL_ARRAY(struct mfl_anchor) anchor_list;

/* Checks which options go with --no-poses, and notes it in the fit's. */
int read_no_poses(const struct mfl_args *args, struct mfl_fit_options *options, struct mfl_err *err);
/* From --known and --poses. Appends a record of each file to the array `inputs`. */
int read_anchors(const struct mfl_args *args, const struct mfl_survey *survey, json_t *inputs, anchor_list *anchors,
                 struct mfl_err *err);

/* ---- What a build found, as the JSON that is stored with the version. */

/* To the four decimals that a report keeps; null where unknown. */
json_t *rounded(double value);
json_t *rounded_vector(struct vec3 v);

json_t *describe_parameters(const struct mfl_fit_options *options, const struct mfl_fit_report *fit);
/* `given` is the rig as it was read, and `found` what the survey made of it. */
json_t *describe_fit(const struct mfl_survey *survey, const struct mfl_rig *given, const struct mfl_rig *found,
                     const struct mfl_fit_report *fit);

/* ---- What a build shows to a person. */

/* An mfl_progress_fn for a terminal on stderr. Each stage's bar is wiped when it is full. */
void show_progress(const char *stage, size_t done, size_t total);
/* Takes what --json would print. Leaves out the warnings. */
void print_report(const json_t *result);

/* ---- A version in the making. */

extern const struct mfl_command heal_command;

/* Owns all that it points to. */
struct new_version {
    struct mfl_map_ref ref; /* With the parent's version, or 0. */
    struct mfl_store *store;
    struct mfl_map *map;
    json_t *inputs, *parameters, *report;
};

/* Whatever can be refused of the note and the files to write is refused before the long work. */
int check_outputs(const struct mfl_args *args, struct mfl_err *err);
/* Opens the database, and loads the version that the first operand names. */
int load_parent(const struct mfl_args *args, struct new_version *version, struct mfl_map **parent, struct mfl_err *err);
int save_version(const struct mfl_args *args, const struct new_version *version, struct mfl_version *saved,
                 struct mfl_err *err);
/* What --json prints. saved is NULL if nothing was. */
json_t *describe_version(const struct new_version *version, const struct mfl_version *saved);
/* The report's warnings from this one on. */
void show_warnings(const json_t *report, size_t first);
void release_version(struct new_version *version);
