/* The commands that work on a database of maps, and what they share. */
#pragma once

#include "client/mflctl/show.h"
#include "maps/field/map.h"
#include "maps/store/store.h"
#include "proto/base/memory.h"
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

/* ---- How one map differs from another, place by place. */

/* Changed places in tiles that touch. */
struct mfl_changed_region {
    double area_m2, peak_ut;
    struct vec3 peak_m;
};

/* Areas count every storey. Release with free(regions.items). */
struct mfl_map_change {
    double common_m2, added_m2, dropped_m2, changed_m2;
    double rms_ut; /* Of the length of the difference, weighted by certainty; NaN with no common area. */
    size_t tiles, identical_tiles;                /* Of the later map. */
    MFL_ARRAY(struct mfl_changed_region) regions; /* The largest first. */
};

/* A place has changed if the field differs by more than threshold_ut and than the maps' uncertainties explain. */
struct mfl_map_change mfl_map_compare(const struct mfl_map *earlier, const struct mfl_map *later, double threshold_ut);
