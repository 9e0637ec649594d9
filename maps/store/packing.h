/* A tile in memory and as stored. */
#pragma once

#include "maps/field/map.h"
#include "maps/field/tile.h"

/* Memory for the tiles of one map, in blocks large enough for huge pages: faulting small pages in one by one would
 * take as long as all the rest of loading.
 *
 * Each tile is still released with free(), but a block goes with the first tile in it. So all must go together, as
 * a map's do. */

struct mfl_blocks {
    uint64_t expected_bytes; /* Set this to about what the tiles will take, and the rest to zero. */
    uint8_t *next;
    size_t room;
};

/* A tile as bytes that are the same on every processor and compress well. */

#define MFL_PACKED_HEADER_BYTES 16
#define MFL_PACKED_SHEET_BYTES (4 + 8 * MFL_TILE_NODES * MFL_TILE_NODES)
#define MFL_PACKED_FLOOR_BYTES (4 * MFL_FLOOR_NODES * MFL_FLOOR_NODES)
#define MFL_PACKED_MAX_BYTES (16 << 20)

size_t mfl_packed_size(const struct mfl_tile *tile);
void mfl_pack_tile(const struct mfl_tile *tile, uint8_t *out);
/* NULL unless the bytes are exactly one tile. */
struct mfl_tile *mfl_unpack_tile(const uint8_t *bytes, size_t size, struct mfl_blocks *blocks);
