/* A tile as bytes that are the same on every processor and compress well. */
#pragma once

#include "maps/field/map.h"
#include "maps/store/blocks.h"

#define MFL_PACKED_HEADER_BYTES 16
#define MFL_PACKED_SHEET_BYTES (4 + 8 * MFL_TILE_NODES * MFL_TILE_NODES)
#define MFL_PACKED_FLOOR_BYTES (4 * MFL_FLOOR_NODES * MFL_FLOOR_NODES)
#define MFL_PACKED_MAX_BYTES (16 << 20)

size_t mfl_packed_size(const struct mfl_tile *tile);
void mfl_pack_tile(const struct mfl_tile *tile, uint8_t *out);
/* NULL unless the bytes are exactly one tile. */
struct mfl_tile *mfl_unpack_tile(const uint8_t *bytes, size_t size, struct mfl_blocks *blocks);
