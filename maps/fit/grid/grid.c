#include "maps/fit/grid/grid.h"

#include <string.h>

#include "maps/fit/grid/block.h"

#define MOST_BLOCKS 1000000 /* Some 4 km2 of floor, and more memory than a robot has. */
#define NODES_PER_LENGTH 6.5
#define FINEST_SPACING_M 0.125
#define WIDEST_SPACING_M 0.25
#define AFFORDABLE_BYTES (200 << 20)

struct column {
    int32_t ix, iy;
};

struct grid {
    const struct mfl_job *job;
    int32_t cells;                      /* Of each block. */
    MFL_ARRAY(struct mfl_block) blocks; /* By row, column and layer. */
    MFL_ARRAY(struct column) columns;
    struct mfl_floor_planes planes;
    struct mfl_tile **tiles; /* One for each column; NULL where nothing is known. */
};

/* A node's blend so far. */
struct mixture {
    struct vec3 field;
    double sigma, share;
};

static int compare_blocks(const void *first, const void *second)
{
    const int32_t *a = ((const struct mfl_block *)first)->corner, *b = ((const struct mfl_block *)second)->corner;
    return a[1] != b[1] ? a[1] - b[1] : a[0] != b[0] ? a[0] - b[0] : a[2] - b[2];
}

static int compare_columns(const void *first, const void *second)
{
    const struct column *a = first, *b = second;
    return a->iy != b->iy ? a->iy - b->iy : a->ix - b->ix;
}

/* Returns the new count. */
static size_t sort_unique(void *items, size_t count, size_t size, int (*compare)(const void *, const void *))
{
    char *bytes = items;
    size_t kept = 0;
    if (count)
        qsort(items, count, size, compare);
    for (size_t i = 0; i < count; i++)
        if (!kept || compare(bytes + (kept - 1) * size, bytes + i * size))
            memmove(bytes + kept++ * size, bytes + i * size, size);
    return kept;
}

/* Blocks are shifted down by half, so that the main storey, on layer 0, lies in the middle of one. */
static int32_t corner_below(const struct grid *grid, int axis, double coordinate_m)
{
    const struct mfl_map_traits *traits = &grid->job->traits;
    int32_t shift = axis == 2 ? grid->cells / 2 : 0;
    double node = (coordinate_m - (axis == 2 ? traits->z_origin_m : 0)) / traits->spacing_m;
    return (int32_t)floor((node + shift) / grid->cells) * grid->cells - shift;
}

static void list_blocks(struct grid *grid)
{
    const struct mfl_job *job = grid->job;
    double skirt_m = MFL_BLOCK_SKIRT * job->traits.spacing_m;
    struct vec3 reach_m = vec3_add(mfl_block_reach_m(job), (struct vec3){skirt_m, skirt_m, skirt_m});
    size_t sorted = 0;
    for (size_t i = 0; i < job->segments.count && sorted <= MOST_BLOCKS; i++) {
        int32_t low[3], high[3];
        for (int axis = 0; axis < 3; axis++) {
            double at_m = vec3_at(job->segments.items[i].position_m, axis);
            low[axis] = corner_below(grid, axis, at_m - vec3_at(reach_m, axis));
            high[axis] = corner_below(grid, axis, at_m + vec3_at(reach_m, axis));
        }
        for (int32_t y = low[1]; y <= high[1]; y += grid->cells) {
            for (int32_t x = low[0]; x <= high[0]; x += grid->cells) {
                for (int32_t z = low[2]; z <= high[2]; z += grid->cells) {
                    struct mfl_block block = {{x, y, z}, grid->cells};
                    /* Segments come in order of place, so most blocks were added a moment ago. */
                    size_t count = grid->blocks.count, back = 1;
                    while (back <= MFL_MIN(count, 16) && compare_blocks(&block, &grid->blocks.items[count - back]))
                        back++;
                    if (back > MFL_MIN(count, 16))
                        *MFL_PUSH(&grid->blocks) = block;
                }
            }
        }
        if (grid->blocks.count > 2 * sorted + 100000 || i + 1 == job->segments.count)
            sorted = grid->blocks.count =
                sort_unique(grid->blocks.items, grid->blocks.count, sizeof(struct mfl_block), compare_blocks);
    }
}

static void list_columns(struct grid *grid)
{
    for (size_t i = 0; i < grid->blocks.count; i++) {
        const int32_t *corner = grid->blocks.items[i].corner;
        *MFL_PUSH(&grid->columns) = (struct column){(int32_t)floor((double)corner[0] / MFL_TILE_CELLS),
                                                    (int32_t)floor((double)corner[1] / MFL_TILE_CELLS)};
    }
    grid->columns.count = sort_unique(grid->columns.items, grid->columns.count, sizeof(struct column), compare_columns);
}

static void fit_block(void *context, size_t index)
{
    struct grid *grid = context;
    mfl_block_fit(grid->job, &grid->blocks.items[index]);
}

/* Comes after all blocks are fitted, so that none depends on which came before it. */
static void reject(struct mfl_survey *survey, struct mfl_selection *outliers)
{
    for (size_t i = 0; i < outliers->count; i++) {
        survey->tallies[outliers->items[i]->sensor].outliers += outliers->items[i]->reading_count;
        outliers->items[i]->reading_count = 0;
    }
    free(outliers->items);
}

typedef MFL_ARRAY(const struct mfl_block *) block_list;

/* In the grid's order, so that two tiles add up the nodes that they share alike. */
static block_list blocks_touching(const struct grid *grid, struct column column)
{
    block_list found = {0};
    int32_t left = column.ix * MFL_TILE_CELLS, bottom = column.iy * MFL_TILE_CELLS;
    for (int32_t y = bottom - grid->cells; y <= bottom + MFL_TILE_CELLS; y += grid->cells) {
        struct mfl_block first = {{left - grid->cells, y, -INT32_MAX / 2}};
        size_t low = 0, high = grid->blocks.count;
        while (low < high) {
            size_t middle = (low + high) / 2;
            if (compare_blocks(&grid->blocks.items[middle], &first) < 0)
                low = middle + 1;
            else
                high = middle;
        }
        for (; low < grid->blocks.count; low++) {
            const struct mfl_block *block = &grid->blocks.items[low];
            if (block->corner[1] != y || block->corner[0] > left + MFL_TILE_CELLS)
                break;
            if (block->layer_count)
                *MFL_PUSH(&found) = block;
        }
    }
    return found;
}

static void mix_in(const struct mfl_block *block, struct column column, int32_t layer,
                   struct mixture mixtures[MFL_TILE_NODES][MFL_TILE_NODES])
{
    int32_t width = mfl_block_width(block), left = column.ix * MFL_TILE_CELLS, bottom = column.iy * MFL_TILE_CELLS;
    int32_t first_i = block->corner[0] - MFL_BLOCK_SKIRT - left, first_j = block->corner[1] - MFL_BLOCK_SKIRT - bottom;
    for (int32_t j = MFL_MAX(first_j, 0); j < MFL_MIN(first_j + width, MFL_TILE_NODES); j++) {
        for (int32_t i = MFL_MAX(first_i, 0); i < MFL_MIN(first_i + width, MFL_TILE_NODES); i++) {
            struct mfl_node node =
                block->nodes[((layer - block->low_layer) * width + j - first_j) * width + i - first_i];
            if (node.sigma == MFL_NODE_UNKNOWN)
                continue;
            double share = mfl_block_share(block, 0, left + i) * mfl_block_share(block, 1, bottom + j) *
                           mfl_block_share(block, 2, layer);
            struct mixture *mixture = &mixtures[j][i];
            mixture->field =
                vec3_add_scaled(mixture->field, (struct vec3){node.field[0], node.field[1], node.field[2]}, share);
            mixture->sigma += share * node.sigma;
            mixture->share += share;
        }
    }
}

/* Returns whether any node is known. */
static bool blend_sheet(const block_list *blocks, struct column column, struct mfl_sheet *sheet)
{
    struct mixture mixtures[MFL_TILE_NODES][MFL_TILE_NODES] = {0};
    for (size_t b = 0; b < blocks->count; b++) {
        const struct mfl_block *block = blocks->items[b];
        if (sheet->layer >= block->low_layer && sheet->layer < block->low_layer + block->layer_count)
            mix_in(block, column, sheet->layer, mixtures);
    }
    bool any = false;
    for (int j = 0; j < MFL_TILE_NODES; j++) {
        for (int i = 0; i < MFL_TILE_NODES; i++) {
            const struct mixture *mixture = &mixtures[j][i];
            sheet->nodes[j][i] = (struct mfl_node){.sigma = MFL_NODE_UNKNOWN};
            if (mixture->share < 0.4)
                continue;
            double scale = MFL_NODE_UT / mixture->share;
            sheet->nodes[j][i] = mfl_node_from(vec3_scale(mixture->field, scale), mixture->sigma * scale);
            any = true;
        }
    }
    return any;
}

/* The lowest layer above `layer` that some block holds, or INT32_MAX. */
static int32_t next_layer(const block_list *blocks, int32_t layer)
{
    int32_t next = INT32_MAX;
    for (size_t b = 0; b < blocks->count; b++)
        if (layer < blocks->items[b]->low_layer + blocks->items[b]->layer_count - 1)
            next = MFL_MIN(next, MFL_MAX(layer + 1, blocks->items[b]->low_layer));
    return next;
}

static void blend_tile(void *context, size_t index)
{
    struct grid *grid = context;
    struct column column = grid->columns.items[index];
    block_list blocks = blocks_touching(grid, column);
    MFL_ARRAY(struct mfl_sheet) sheets = {0};
    for (int32_t layer = next_layer(&blocks, INT32_MIN); layer != INT32_MAX; layer = next_layer(&blocks, layer)) {
        struct mfl_sheet sheet = {layer};
        if (blend_sheet(&blocks, column, &sheet))
            *MFL_PUSH(&sheets) = sheet;
    }
    if (sheets.count) {
        struct mfl_floor_patch floors[MFL_MOST_FLOORS];
        size_t floor_count = mfl_floor_patches(grid->job, &grid->planes, column.ix, column.iy, floors);
        grid->tiles[index] = mfl_tile_copy(&(struct mfl_tile){column.ix, column.iy, (uint32_t)sheets.count,
                                                              (uint32_t)floor_count, sheets.items, floors});
    }
    free(sheets.items);
    free(blocks.items);
}

static struct grid planned_grid(const struct mfl_job *job)
{
    /* A volume holds more bins than a floor, so its blocks are smaller. */
    struct grid grid = {job, job->traits.surface == MFL_SURFACE_NONE ? MFL_TILE_CELLS / 2 : MFL_TILE_CELLS};
    list_blocks(&grid);
    return grid;
}

static double rounded_spacing_m(double needed_m)
{
    return clamp(ceil(200 * needed_m) / 200, FINEST_SPACING_M, WIDEST_SPACING_M);
}

double mfl_grid_choose_spacing_m(const struct mfl_job *job)
{
    struct mfl_job trial = *job;
    double spacing_m = trial.traits.spacing_m = rounded_spacing_m(job->traits.length_m / NODES_PER_LENGTH);
    struct grid grid = planned_grid(&trial);
    free(grid.blocks.items);
    double bytes = (double)grid.blocks.count * (3 * sizeof(struct mfl_sheet) + sizeof(struct mfl_floor_patch));
    return fmax(spacing_m, rounded_spacing_m(spacing_m * sqrt(bytes / AFFORDABLE_BYTES)));
}

int mfl_grid_build(const struct mfl_job *job, struct mfl_map **out, struct mfl_err *err)
{
    struct grid grid = planned_grid(job);
    if (grid.blocks.count > MOST_BLOCKS) {
        free(grid.blocks.items);
        return mfl_fail(err, -EFBIG, "the survey covers too much for one map; are its positions in metres?");
    }
    list_columns(&grid);
    mfl_job_parallel_for(job, "field", grid.blocks.count, fit_block, &grid);
    for (size_t i = 0; i < grid.blocks.count; i++)
        reject(job->survey, &grid.blocks.items[i].outliers);
    grid.planes = mfl_floor_planes_fit(job);
    grid.tiles = mfl_alloc(grid.columns.count, sizeof(struct mfl_tile *));
    mfl_job_parallel_for(job, "tiles", grid.columns.count, blend_tile, &grid);
    size_t count = 0;
    for (size_t i = 0; i < grid.columns.count; i++)
        if (grid.tiles[i])
            grid.tiles[count++] = grid.tiles[i];
    for (size_t i = 0; i < grid.blocks.count; i++)
        free(grid.blocks.items[i].nodes);
    free(grid.blocks.items);
    free(grid.columns.items);
    mfl_floor_planes_free(&grid.planes);
    return mfl_map_create(&job->traits, grid.tiles, count, out, err);
}
