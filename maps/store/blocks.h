/* Memory for the tiles of one map, in blocks large enough for huge pages: faulting small pages in one by one would
 * take as long as all the rest of loading.
 *
 * Each tile is still released with free(), but a block goes with the first tile in it. So all must go together, as
 * a map's do. */
#pragma once

#include "maps/field/tile.h"

struct mfl_blocks {
    uint64_t expected_bytes; /* Set this to about what the tiles will take, and the rest to zero. */
    uint8_t *next;
    size_t room;
};

/* Its sheets and floors are not initialised. */
struct mfl_tile *mfl_blocks_new_tile(struct mfl_blocks *blocks, uint32_t sheet_count, uint32_t floor_count);
