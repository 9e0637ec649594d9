/* The unit in which maps are fitted, stored and shared between versions: one square column of the map's grid.
 *
 * Node (i, j) of sheet `layer` in tile (ix, iy) lies at
 *     ((ix * MFL_TILE_CELLS + i) * spacing, (iy * MFL_TILE_CELLS + j) * spacing, z_origin + layer * spacing).
 * The last row and column repeat the neighbours' first, so that a lookup never needs a second tile. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define MFL_TILE_CELLS 16
#define MFL_TILE_NODES (MFL_TILE_CELLS + 1)
#define MFL_NODE_UT (1.0 / 64)     /* The step of a node's numbers, which therefore reach 512 uT. */
#define MFL_NODE_UNKNOWN INT16_MIN /* As sigma: not surveyed. */

struct mfl_node {
    int16_t field[3];
    int16_t sigma; /* Per-axis standard deviation of the map's own error. */
};

/* The field at one height. Between two adjacent layers it is interpolated, where all eight nodes are known. */
struct mfl_sheet {
    int32_t layer;
    struct mfl_node nodes[MFL_TILE_NODES][MFL_TILE_NODES]; /* [j][i] */
};

#define MFL_FLOOR_CELLS 8
#define MFL_FLOOR_NODES (MFL_FLOOR_CELLS + 1)

/* One storey or ramp of the surface that was driven on, at every second node. */
struct mfl_floor_patch {
    float height_m[MFL_FLOOR_NODES][MFL_FLOOR_NODES]; /* [j][i]; NaN where there is none. */
};

struct mfl_tile {
    int32_t ix, iy;
    uint32_t sheet_count, floor_count;
    struct mfl_sheet *sheets; /* By rising layer, with gaps where nothing was surveyed. */
    struct mfl_floor_patch *floors;
};

/* Every node starts unknown and every height NaN. One block: release with free(). */
struct mfl_tile *mfl_tile_create(int32_t ix, int32_t iy, uint32_t sheet_count, uint32_t floor_count);
struct mfl_tile *mfl_tile_copy(const struct mfl_tile *tile);
