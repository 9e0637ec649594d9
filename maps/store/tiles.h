/* The table of tiles. Each is kept once, under the digest of its content, however many versions use it. */
#pragma once

#include <zstd.h>

#include "maps/store/database.h"

/* Fills digests, which has room for one per tile. Storing a tile again repairs a damaged copy of it. */
int mfl_tiles_put(struct mfl_store *store, const struct mfl_map *map, struct mfl_digest *digests, struct mfl_err *err);
/* Fills tiles, which start all NULL and are to be released together, or fails and leaves nothing to release. Their
 * packed sizes must add up to packed_bytes. */
int mfl_tiles_get(struct mfl_store *store, const struct mfl_digest *digests, size_t count, uint64_t packed_bytes,
                  struct mfl_tile **tiles, struct mfl_err *err);
/* What they take in the file. */
int mfl_tiles_measure(struct mfl_store *store, const struct mfl_digest *digests, size_t count, int64_t *stored_bytes,
                      struct mfl_err *err);
/* Deletes every tile but these, which are sorted. */
int mfl_tiles_keep_only(struct mfl_store *store, const struct mfl_digest *digests, size_t count, struct mfl_err *err);

/* Reads one tile's bytes, in two steps so that only the first needs the database. */

/* Release with free(bytes). */
struct mfl_buffer {
    uint8_t *bytes;
    size_t size, capacity;
};

struct mfl_tile_reader {
    struct mfl_store *store;
    sqlite3_stmt *select;
    ZSTD_DCtx *zstd;
    struct mfl_buffer stored, packed;
};

/* It is to be closed, also after a failure. */
int mfl_tile_reader_open(struct mfl_tile_reader *reader, struct mfl_store *store, struct mfl_err *err);
void mfl_tile_reader_close(struct mfl_tile_reader *reader);
/* Fills `stored`, which stays empty if there is no such tile. */
int mfl_tile_fetch(struct mfl_tile_reader *reader, const struct mfl_digest *digest, struct mfl_err *err);
/* Fills `packed` from `stored`. Returns what is wrong with the tile, or NULL. */
const char *mfl_tile_decompress(struct mfl_tile_reader *reader, const struct mfl_digest *digest);
