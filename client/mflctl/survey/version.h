/* What map build, update and heal share: a version in the making. */
#pragma once

#include "maps/store/store.h"
#include "proto/cli/cli.h"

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
