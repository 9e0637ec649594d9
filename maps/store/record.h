/* What is stored about a map and about each of its versions: JSON, sealed with its digest.
 * Everything here runs inside the caller's transaction. */
#pragma once

#include "maps/store/database.h"
#include "proto/base/memory.h"

#define MFL_STORE_MAX_TILES (1 << 21)
#define MFL_STORE_MAX_BYTES ((uint64_t)8 << 30) /* Of packed tiles, which is about what they take in memory. */

/* The one thing about a map that changes. Both are 0 for a name that was never used. */
struct mfl_head {
    int active; /* 0 once the map has been removed. */
    int last;   /* The highest number given out. */
};

int mfl_head_read(struct mfl_store *store, const char *name, struct mfl_head *out, struct mfl_err *err);
/* The same, but where the record is damaged it yields no active version and the highest number present. */
int mfl_head_recover(struct mfl_store *store, const char *name, struct mfl_head *out, struct mfl_err *err);
int mfl_head_write(struct mfl_store *store, const char *name, struct mfl_head head, struct mfl_err *err);

struct mfl_record {
    struct mfl_version version;
    uint64_t packed_bytes;
    json_t *json;
    struct mfl_digest *tiles; /* version.tile_count of them, by iy and then ix. */
};

/* Takes version 0 for the active one. *out is to be released, also after a failure. */
int mfl_record_read(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_record *out,
                    struct mfl_err *err);
void mfl_record_release(struct mfl_record *record);
/* The map that a record stands for. With out NULL it is only checked. */
int mfl_record_load(struct mfl_store *store, const struct mfl_record *record, struct mfl_map **out,
                    struct mfl_err *err);
/* Stores a map under ref, in place of any version there. `story` is an object that gives what the map itself does
 * not tell: created, note, parent, parent_checksum, inputs, parameters and report. */
int mfl_record_write(struct mfl_store *store, const struct mfl_map_ref *ref, const struct mfl_map *map, json_t *story,
                     struct mfl_err *err);

typedef MFL_ARRAY(struct mfl_map_ref) mfl_ref_list;

/* Appends the versions of one map, or with NULL of all, by name and number. */
int mfl_record_list(struct mfl_store *store, const char *name, mfl_ref_list *refs, struct mfl_err *err);
/* Says why there is no such version: -ENOENT, or -EBADMSG where damage may be hiding it. */
int mfl_record_explain_absence(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err);

/* Writes a version and moves the map's head on. ref->version is the number wished for, or 0; one that was used before
 * gives way to the next. */
int mfl_record_append(struct mfl_store *store, struct mfl_map_ref *ref, const struct mfl_map *map, json_t *story,
                      bool activate, struct mfl_err *err);
/* mfl_record_read for its summary alone. out may be NULL. */
int mfl_record_summarise(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_version *out,
                         struct mfl_err *err);
