/* Interpolation between nodes: the innermost loop of tracking and searching. */
#include <string.h>

#include "maps/field/index.h"

/* A node's three components and its sigma, worked on at once. */
typedef float float4 __attribute__((vector_size(16)));
typedef int32_t int4 __attribute__((vector_size(16)));
typedef int16_t short8 __attribute__((vector_size(16)));

struct cell {
    const struct column *column;
    uint32_t i, j;
    float x, y; /* How far across it the place lies, from 0 to 1. */
};

static inline bool find_cell(const struct mfl_map *map, double x_m, double y_m, struct cell *out)
{
    double x = x_m * map->nodes_per_m - (double)map->first_ix * MFL_TILE_CELLS;
    double y = y_m * map->nodes_per_m - (double)map->first_iy * MFL_TILE_CELLS;
    if (!(x >= 0 && y >= 0 && x < map->width * MFL_TILE_CELLS && y < map->height * MFL_TILE_CELLS))
        return false;
    uint32_t i = (uint32_t)x, j = (uint32_t)y;
    uint32_t entry = map->directory[j / MFL_TILE_CELLS * map->width + i / MFL_TILE_CELLS];
    if (!entry)
        return false;
    *out =
        (struct cell){&map->columns[entry - 1], i % MFL_TILE_CELLS, j % MFL_TILE_CELLS, (float)(x - i), (float)(y - j)};
    return true;
}

/* One of a cell's four edges along x. */
struct edge {
    float4 value, change;
};

static inline struct edge load_edge(const struct mfl_node *first, float x, short8 *all_bits)
{
    short8 pair;
    memcpy(&pair, first, sizeof pair);
    *all_bits |= pair;
    /* Doubling each number and shifting it back down widens it in two instructions on every processor. */
    int4 start = (int4)__builtin_shufflevector(pair, pair, 0, 0, 1, 1, 2, 2, 3, 3) >> 16;
    int4 end = (int4)__builtin_shufflevector(pair, pair, 4, 4, 5, 5, 6, 6, 7, 7) >> 16;
    float4 change = __builtin_convertvector(end - start, float4);
    return (struct edge){__builtin_convertvector(start, float4) + x * change, change};
}

static inline float4 mix(float4 a, float4 b, float share)
{
    return a + share * (b - a);
}

__attribute__((always_inline)) static inline bool interpolate(const struct mfl_map *map, struct vec3 position_m,
                                                              struct mfl_field *out, struct mat3 *gradient)
{
    struct cell cell;
    if (!find_cell(map, position_m.x, position_m.y, &cell))
        return false;
    double height = (position_m.z - map->traits.z_origin_m) * map->nodes_per_m - cell.column->first_layer;
    if (!(height >= 0 && height < cell.column->layer_count))
        return false;
    uint32_t layer = (uint32_t)height, below = cell.column->sheet_below[layer];
    if (below == NO_SHEET)
        return false;

    const struct mfl_sheet *sheet = &cell.column->sheets[below];
    short8 all_bits = {0};
    struct edge low_near = load_edge(&sheet[0].nodes[cell.j][cell.i], cell.x, &all_bits);
    struct edge low_far = load_edge(&sheet[0].nodes[cell.j + 1][cell.i], cell.x, &all_bits);
    struct edge high_near = load_edge(&sheet[1].nodes[cell.j][cell.i], cell.x, &all_bits);
    struct edge high_far = load_edge(&sheet[1].nodes[cell.j + 1][cell.i], cell.x, &all_bits);
    if ((all_bits[3] | all_bits[7]) < 0) /* A negative sigma marks an unknown node. */
        return false;

    float z = (float)(height - layer);
    float4 low = mix(low_near.value, low_far.value, cell.y), high = mix(high_near.value, high_far.value, cell.y);
    float4 value = mix(low, high, z) * (float)MFL_NODE_UT;
    *out = (struct mfl_field){{value[0], value[1], value[2]}, value[3]};
    if (gradient) {
        float4 along[3] = {
            mix(mix(low_near.change, low_far.change, cell.y), mix(high_near.change, high_far.change, cell.y), z),
            mix(low_far.value - low_near.value, high_far.value - high_near.value, z),
            high - low,
        };
        for (int axis = 0; axis < 3; axis++)
            for (int component = 0; component < 3; component++)
                gradient->m[component][axis] = along[axis][component] * MFL_NODE_UT * map->nodes_per_m;
    }
    return true;
}

bool mfl_map_field(const struct mfl_map *map, struct vec3 position_m, struct mfl_field *out)
{
    return interpolate(map, position_m, out, NULL);
}

bool mfl_map_gradient(const struct mfl_map *map, struct vec3 position_m, struct mfl_field *out,
                      struct mat3 *gradient_ut_per_m)
{
    return interpolate(map, position_m, out, gradient_ut_per_m);
}

static bool floor_in_cell(const struct mfl_map *map, const struct cell *cell, uint32_t patch, struct mfl_floor *out)
{
    enum { STRIDE = MFL_TILE_CELLS / MFL_FLOOR_CELLS };
    const struct mfl_floor_patch *floor = &cell->column->tile->floors[patch];
    const float *near = &floor->height_m[cell->j / STRIDE][cell->i / STRIDE];
    const float *far = &floor->height_m[cell->j / STRIDE + 1][cell->i / STRIDE];
    double x = ((double)(cell->i % STRIDE) + cell->x) / STRIDE, y = ((double)(cell->j % STRIDE) + cell->y) / STRIDE;
    double near_rise_m = near[1] - near[0], far_rise_m = far[1] - far[0];
    double near_m = near[0] + x * near_rise_m, far_m = far[0] + x * far_rise_m, cells_per_m = map->nodes_per_m / STRIDE;
    *out =
        (struct mfl_floor){near_m + y * (far_m - near_m), (near_rise_m + y * (far_rise_m - near_rise_m)) * cells_per_m,
                           (far_m - near_m) * cells_per_m};
    return isfinite(out->height_m);
}

bool mfl_map_floor(const struct mfl_map *map, struct vec3 near_m, struct mfl_floor *out)
{
    struct cell cell;
    if (!find_cell(map, near_m.x, near_m.y, &cell))
        return false;
    bool found = false;
    for (uint32_t patch = 0; patch < cell.column->tile->floor_count; patch++) {
        struct mfl_floor floor;
        if (floor_in_cell(map, &cell, patch, &floor) &&
            (!found || fabs(floor.height_m - near_m.z) < fabs(out->height_m - near_m.z))) {
            *out = floor;
            found = true;
        }
    }
    return found;
}

size_t mfl_map_floor_heights(const struct mfl_map *map, double x_m, double y_m, double *heights_m, size_t most)
{
    struct cell cell;
    if (!find_cell(map, x_m, y_m, &cell))
        return 0;
    size_t count = 0;
    for (uint32_t patch = 0; patch < cell.column->tile->floor_count && count < most; patch++) {
        struct mfl_floor floor;
        if (!floor_in_cell(map, &cell, patch, &floor))
            continue;
        size_t at = count++;
        for (; at > 0 && heights_m[at - 1] > floor.height_m; at--)
            heights_m[at] = heights_m[at - 1];
        heights_m[at] = floor.height_m;
    }
    return count;
}
