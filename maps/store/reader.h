/* Reads one tile's bytes, in two steps so that only the first needs the database. */
#pragma once

#include <zstd.h>

#include "maps/store/database.h"
#include "maps/store/digest.h"

/* Release with free(bytes). */
struct mfl_buffer {
    uint8_t *bytes;
    size_t size, capacity;
};

void mfl_buffer_resize(struct mfl_buffer *buffer, size_t size);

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
