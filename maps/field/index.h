/* How a map finds the tile and sheet at a place. Private to maps/field. */
#pragma once

#include <stdatomic.h>

#include "maps/field/map.h"

#define NO_SHEET UINT16_MAX

struct column {
    struct mfl_tile *tile;
    const struct mfl_sheet *sheets; /* The tile's, here to spare lookups a cache miss. */
    int32_t first_layer;
    uint32_t layer_count;
    uint16_t *sheet_below; /* Per layer: its sheet, where the next layer has one too. */
};

struct mfl_map {
    atomic_uint references;
    struct mfl_map_traits traits;
    struct mfl_box bounds;
    double nodes_per_m;
    int32_t first_ix, first_iy;
    uint32_t width, height; /* Of the directory, in tiles. */
    uint32_t *directory;    /* [iy][ix]: one more than the column's index, or 0. */
    size_t column_count;
    struct column *columns;
};
