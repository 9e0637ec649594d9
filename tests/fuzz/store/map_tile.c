/* Any bytes as a tile that has passed its checksum. */
#include <string.h>

#include "maps/store/packing.h"
#include "proto/base/memory.h"
#include "tests/fuzz/store/exercise.h"

/* Packing may change the bits of a missing height, once; after that nothing changes. */
static void check_round_trip(const struct mfl_tile *tile, size_t size)
{
    uint8_t *first = mfl_alloc(size, 1), *second = mfl_alloc(size, 1);
    REQUIRE(mfl_packed_size(tile) == size);
    mfl_pack_tile(tile, first);
    struct mfl_tile *again = mfl_unpack_tile(first, size, &(struct mfl_blocks){0});
    REQUIRE(again && memcmp(again->sheets, tile->sheets, tile->sheet_count * sizeof *tile->sheets) == 0);
    mfl_pack_tile(again, second);
    REQUIRE(memcmp(first, second, size) == 0);
    free(again);
    free(first);
    free(second);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mfl_tile *tile = mfl_unpack_tile(data, size, &(struct mfl_blocks){0});
    if (!tile)
        return 0;
    check_round_trip(tile, size);
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(1, sizeof *tiles);
    tiles[0] = tile;
    struct mfl_err err;
    struct mfl_map *map = NULL;
    if (mfl_map_create(&(struct mfl_map_traits){0.125, 0, 1, 0.25, MFL_SURFACE_BODY}, tiles, 1, &map, &err) == 0)
        exercise_map(map);
    mfl_map_release(&map);
    return 0;
}
