#include "maps/field/tile.h"

#include <math.h>
#include <string.h>

#include "proto/base/memory.h"

struct mfl_tile *mfl_tile_create(int32_t ix, int32_t iy, uint32_t sheet_count, uint32_t floor_count)
{
    struct mfl_tile *tile =
        mfl_alloc(1, sizeof *tile + sheet_count * sizeof *tile->sheets + floor_count * sizeof *tile->floors);
    *tile = (struct mfl_tile){ix, iy, sheet_count, floor_count, .sheets = (struct mfl_sheet *)(tile + 1)};
    tile->floors = (struct mfl_floor_patch *)(tile->sheets + sheet_count);
    for (uint32_t s = 0; s < sheet_count; s++)
        for (int j = 0; j < MFL_TILE_NODES; j++)
            for (int i = 0; i < MFL_TILE_NODES; i++)
                tile->sheets[s].nodes[j][i].sigma = MFL_NODE_UNKNOWN;
    for (uint32_t f = 0; f < floor_count; f++)
        for (int j = 0; j < MFL_FLOOR_NODES; j++)
            for (int i = 0; i < MFL_FLOOR_NODES; i++)
                tile->floors[f].height_m[j][i] = NAN;
    return tile;
}

struct mfl_tile *mfl_tile_copy(const struct mfl_tile *tile)
{
    struct mfl_tile *copy = mfl_tile_create(tile->ix, tile->iy, tile->sheet_count, tile->floor_count);
    memcpy(copy->sheets, tile->sheets, tile->sheet_count * sizeof *tile->sheets);
    memcpy(copy->floors, tile->floors, tile->floor_count * sizeof *tile->floors);
    return copy;
}
