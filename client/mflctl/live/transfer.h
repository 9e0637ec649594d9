/* Moves an exported map to or from a daemon, or a stretch from one, in checksummed chunks. */
#pragma once

#include "client/mflctl/live/remote.h"
#include "proto/map_ref.h"
#include "proto/wire/checksum.h"

/* clang-format off */
#define EXPORT_OPTION {"db", "FILE", "Take the map from this database"}
/* clang-format on */

/* An exported map, open for reading. Threads may share it. */
struct exported_map {
    int fd;
    off_t size;
    char sha256[MFL_SHA256_HEX_SIZE];
};

/* Makes a private folder in TMPDIR, which the caller removes. Release the path with free(). */
int scratch_folder(char **path, struct mfl_err *err);

/* `map` is an exported file, or NAME[@VERSION] if there is a database. */
int exported_map_open(struct exported_map *exported, const char *map, const char *database, struct mfl_err *err);
void exported_map_close(struct exported_map *exported); /* Also after a failure to open it. */

/* On success remote->reply has `map` and `map_version`. */
int transfer_push(struct remote *remote, const struct exported_map *exported, bool activate, struct mfl_err *err);
/* The same. What was written to `out` is only good on success. */
int transfer_pull(struct remote *remote, const struct mfl_map_ref *ref, FILE *out, struct mfl_err *err);
/* The same for any request that begins a pull, which it releases. remote->reply is then the answer to that. */
int transfer_fetch(struct remote *remote, json_t *request, FILE *out, struct mfl_err *err);
