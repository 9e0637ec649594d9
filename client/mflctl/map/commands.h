/* The commands that work on a database of maps, and what they share. */
#pragma once

#include "client/mflctl/show.h"
#include "maps/store/store.h"
#include "proto/cli/cli.h"

extern const struct mfl_command map_list_command, map_show_command, map_verify_command, map_sample_command,
    map_diff_command, map_render_command, map_activate_command, map_remove_command, map_export_command,
    map_import_command;

/* clang-format off */
#define DB_OPTION {"db", "FILE", "The database of maps", .required = true}
/* clang-format on */

/* NAME[@VERSION] from the command line, where a malformed one is wrong usage. */
int parse_map_operand(const char *text, struct mfl_map_ref *out, struct mfl_err *err);
/* Opens --db. Unless ref is NULL, it takes the map that the first operand names. */
int open_database(const struct mfl_args *args, enum mfl_store_mode mode, struct mfl_store **store,
                  struct mfl_map_ref *ref, struct mfl_err *err);
/* Loads the map that the first operand names. version may be NULL. */
int load_named_map(const struct mfl_args *args, struct mfl_map **out, struct mfl_version *version, struct mfl_err *err);

/* The earlier one first. */
struct map_pair {
    struct mfl_map *maps[2];
    struct mfl_version versions[2];
};

/* Loads two of NAME[@VERSION] from --db. With `earlier` NULL, that is the later one's parent or else the version
 * before it. *out starts all zero and is to be released, also after a failure. */
int load_map_pair(const struct mfl_args *args, const char *earlier, const char *later, struct map_pair *out,
                  struct mfl_err *err);
void release_map_pair(struct map_pair *pair);
