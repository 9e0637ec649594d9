/* The table of tiles. Each is kept once, under the digest of its content, however many versions use it. */
#pragma once

#include "maps/store/database.h"
#include "maps/store/digest.h"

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
