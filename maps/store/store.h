/* Named maps in an SQLite file, each a series of immutable numbered versions (see docs/maps.md).
 * Every change is one transaction and every read is checked, so a call yields what was stored or names the damage.
 *
 * A store belongs to one thread at a time. It holds no lock between calls, and any number may be open on one file.
 * Errors: -ENOENT no such file, map or version; -EBADMSG damaged or foreign; -ENOTSUP written by a later release;
 * -ENOSPC disk full; -EACCES read-only; -EBUSY locked for too long, or the active version; -EINVAL; -EFBIG; -EIO. */
#pragma once

#include <jansson.h>

#include "maps/field/map.h"
#include "proto/map_ref.h"

#define MFL_CHECKSUM_SIZE 65    /* 64 hexadecimal digits and a NUL. */
#define MFL_STORE_MAX_NOTE 4096 /* Bytes. */
#define MFL_STORE_EXTENSIONS ".mflmap .db .sqlite"

/* What the maker of a version says about it. All of it is optional, and borrowed. */
struct mfl_provenance {
    int parent; /* The version of the same map that this one was made from, or 0. */
    const char *note;
    const char *inputs, *parameters, *report; /* JSON texts, each an object or an array. */
    bool keep_active;                         /* Leave the active version as it is, if the map has one. */
};

/* A plain value: nothing to release. */
struct mfl_version {
    struct mfl_map_ref ref;
    int parent;
    bool active;
    int64_t created_s;                /* Unix time. */
    char checksum[MFL_CHECKSUM_SIZE]; /* Of the traits and tiles alone: equal maps have equal checksums. */
    struct mfl_map_traits traits;
    size_t tile_count;
};

enum mfl_store_mode {
    MFL_STORE_READ,         /* Also works on read-only media. */
    MFL_STORE_WRITE,        /* The file must exist. */
    MFL_STORE_CREATE,       /* Makes the file if need be. */
    MFL_STORE_CREATE_LATER, /* The same at the first use, so that work which fails leaves no empty file. */
};

struct mfl_store;

int mfl_store_open(const char *path, enum mfl_store_mode mode, struct mfl_store **out, struct mfl_err *err);
void mfl_store_close(struct mfl_store **store); /* Clears *store; harmless if already NULL. */

/* Adds the next version of `name` and makes it the active one. provenance and saved may be NULL. */
int mfl_store_save(struct mfl_store *store, const char *name, const struct mfl_map *map,
                   const struct mfl_provenance *provenance, struct mfl_version *saved, struct mfl_err *err);
/* The caller releases *out. version may be NULL. */
int mfl_store_load(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_map **out,
                   struct mfl_version *version, struct mfl_err *err);
/* Opens a database, loads NAME[@VERSION] and closes it again. */
int mfl_store_load_from(const char *path, const char *ref_text, struct mfl_map **out, struct mfl_version *version,
                        struct mfl_err *err);
/* Looks a version up without reading its tiles. */
int mfl_store_find(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_version *out,
                   struct mfl_err *err);

/* A new array with an object for each version, by name and number: name, version, active, parent, created, note,
 * checksum, tiles, area_m2. A version whose record is damaged has name, version and `damage` instead. */
int mfl_store_list(struct mfl_store *store, json_t **out, struct mfl_err *err);
/* A new object with those keys and traits, bounds, inputs, parameters, report, stored_bytes, memory_bytes and
 * shared_tiles. */
int mfl_store_describe(struct mfl_store *store, const struct mfl_map_ref *ref, json_t **out, struct mfl_err *err);

/* Refuses a version that would not load. */
int mfl_store_activate(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err);
/* Removes a version, unless it is the active one, and the tiles that no other uses. */
int mfl_store_remove(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err);
/* Removes every version of a map. */
int mfl_store_remove_map(struct mfl_store *store, const char *name, struct mfl_err *err);

/* Writes a database that holds this one version. It appears at `path` whole or not at all. exported may be NULL. */
int mfl_store_export(struct mfl_store *store, const struct mfl_map_ref *ref, const char *path,
                     struct mfl_version *exported, struct mfl_err *err);

struct mfl_import {
    const char *name;        /* What to call the map here; NULL keeps its name. */
    struct mfl_map_ref pick; /* What to take from a file that holds several maps; all zero for an export. */
    bool activate;           /* A map's first version is active in any case. */
    size_t max_bytes;        /* Refuse a map that takes more memory than this; 0 for the store's own limit. */
};

/* Checks a version in another file, which need not be trusted, and adds it. It keeps its number unless that was
 * already used here. Importing a version again adds nothing and succeeds. options and imported may be NULL. */
int mfl_store_import(struct mfl_store *store, const char *path, const struct mfl_import *options,
                     struct mfl_version *imported, struct mfl_err *err);

/* Reads everything. *out is a new object: `ok`, `problems` (texts about the file as a whole) and `versions` (name,
 * version, ok and perhaps damage). Damage is a finding, not a failure. `only` may be NULL; its version 0 means all. */
int mfl_store_verify(struct mfl_store *store, const struct mfl_map_ref *only, json_t **out, struct mfl_err *err);
