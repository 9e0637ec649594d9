/* Space is cut into cubic blocks of nodes. Each has a Gaussian process of its own on the bins in and around it, and
 * reaches a little into its neighbours, where they are blended. */
#pragma once

#include "maps/fit/grid/grid.h"

#define MFL_BLOCK_SKIRT 2 /* Nodes beyond each face. */

struct mfl_block {
    int32_t corner[3];             /* The lowest node, skirt aside: column, row and layer. */
    int32_t cells;                 /* Along each edge. */
    int32_t low_layer;             /* Of the nodes that are held. */
    int32_t layer_count;           /* 0 if none is known. */
    struct mfl_node *nodes;        /* [layer][row][column], skirt included. Release with free(). */
    struct mfl_selection outliers; /* The segments in the block proper that it set aside. */
};

static inline int32_t mfl_block_width(const struct mfl_block *block)
{
    return block->cells + 1 + 2 * MFL_BLOCK_SKIRT;
}

/* How far from a reading the field counts as known, along each axis. */
struct vec3 mfl_block_reach_m(const struct mfl_job *job);
/* Fills in the nodes of a block whose corner and cells are set. */
void mfl_block_fit(const struct mfl_job *job, struct mfl_block *block);
/* The block's share in a node, which falls smoothly across its faces. All blocks' shares add up to 1. */
double mfl_block_share(const struct mfl_block *block, int axis, int32_t node);

/* Columns and rows count from the skirt's edge, layers from the lowest that is held. */
static inline struct vec3 mfl_block_place(const struct mfl_job *job, const struct mfl_block *block, int column, int row,
                                          int layer)
{
    double spacing_m = job->traits.spacing_m;
    return (struct vec3){(block->corner[0] - MFL_BLOCK_SKIRT + column) * spacing_m,
                         (block->corner[1] - MFL_BLOCK_SKIRT + row) * spacing_m,
                         job->traits.z_origin_m + (block->low_layer + layer) * spacing_m};
}

static inline struct mfl_node *mfl_block_node(const struct mfl_block *block, int column, int row, int layer)
{
    int width = mfl_block_width(block);
    return &block->nodes[(layer * width + row) * width + column];
}

/* ---- The surface that was driven on, freed of the trajectory's noise, with storeys and ramps kept apart. */

#define MFL_MOST_FLOORS 64 /* In one tile. */

/* Where the body was, or for points the sensors, with the slope of the surface there. */
struct mfl_floor_plane {
    struct vec3 position_m;
    double slope_x, slope_y;
};

struct mfl_floor_planes {
    struct mfl_squares squares;
    struct mfl_floor_plane *items; /* One for each square. */
};

struct mfl_floor_planes mfl_floor_planes_fit(const struct mfl_job *job);
void mfl_floor_planes_free(struct mfl_floor_planes *planes);
/* Returns the number of patches. */
size_t mfl_floor_patches(const struct mfl_job *job, const struct mfl_floor_planes *planes, int32_t ix, int32_t iy,
                         struct mfl_floor_patch patches[MFL_MOST_FLOORS]);
