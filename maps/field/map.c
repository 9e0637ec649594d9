#include <stdlib.h>

#include "maps/field/index.h"
#include "proto/base/memory.h"

static bool within(double value, double low, double high)
{
    return value >= low && value <= high; /* False for NaN. */
}

static int check_traits(const struct mfl_map_traits *traits, struct mfl_err *err)
{
    if (!within(traits->spacing_m, 1e-3, 100) || !within(traits->z_origin_m, -1e9, 1e9))
        return mfl_fail(err, -EINVAL, "impossible grid: spacing %g m from a height of %g m", traits->spacing_m,
                        traits->z_origin_m);
    if (!within(traits->length_m, 1e-3, 1e3) || !within(traits->noise_ut, 0, 1e3))
        return mfl_fail(err, -EINVAL, "impossible field: length scale %g m with noise of %g uT", traits->length_m,
                        traits->noise_ut);
    if (!within(traits->frame_sigma_m, 0, 1e3))
        return mfl_fail(err, -EINVAL, "impossible doubt of the frame: %g m", traits->frame_sigma_m);
    if ((unsigned)traits->surface > MFL_SURFACE_SENSORS)
        return mfl_fail(err, -EINVAL, "unknown kind of surface %u", (unsigned)traits->surface);
    return 0;
}

static bool index_in_range(int32_t index)
{
    return index > -MFL_MAP_MAX_INDEX && index < MFL_MAP_MAX_INDEX;
}

static int index_sheets(struct column *column, struct mfl_err *err)
{
    const struct mfl_tile *tile = column->tile;
    if (!index_in_range(tile->ix) || !index_in_range(tile->iy))
        return mfl_fail(err, -EINVAL, "tile %d,%d is impossibly far from the origin", tile->ix, tile->iy);
    if (tile->sheet_count == 0)
        return 0;
    const struct mfl_sheet *sheets = column->sheets = tile->sheets;
    for (uint32_t s = 0; s < tile->sheet_count; s++)
        if (!index_in_range(sheets[s].layer) || (s > 0 && sheets[s].layer <= sheets[s - 1].layer))
            return mfl_fail(err, -EINVAL, "the layers of tile %d,%d are out of order or range", tile->ix, tile->iy);
    column->first_layer = sheets[0].layer;
    column->layer_count = (uint32_t)(sheets[tile->sheet_count - 1].layer - sheets[0].layer);
    if (column->layer_count >= MFL_MAP_MAX_LAYERS)
        return mfl_fail(err, -E2BIG, "tile %d,%d is %u layers tall; the limit is %d", tile->ix, tile->iy,
                        column->layer_count + 1, MFL_MAP_MAX_LAYERS);

    column->sheet_below = mfl_alloc(column->layer_count, sizeof *column->sheet_below);
    for (uint32_t layer = 0; layer < column->layer_count; layer++)
        column->sheet_below[layer] = NO_SHEET;
    for (uint32_t s = 0; s + 1 < tile->sheet_count; s++)
        if (sheets[s + 1].layer == sheets[s].layer + 1)
            column->sheet_below[sheets[s].layer - column->first_layer] = (uint16_t)s;
    return 0;
}

static int index_columns(struct mfl_map *map, struct mfl_err *err)
{
    int32_t low[3] = {INT32_MAX, INT32_MAX, INT32_MAX}, high[3] = {INT32_MIN, INT32_MIN, INT32_MIN};
    for (const struct column *c = map->columns; c < map->columns + map->column_count; c++) {
        low[0] = MFL_MIN(low[0], c->tile->ix), high[0] = MFL_MAX(high[0], c->tile->ix + 1);
        low[1] = MFL_MIN(low[1], c->tile->iy), high[1] = MFL_MAX(high[1], c->tile->iy + 1);
        if (c->sheets) {
            low[2] = MFL_MIN(low[2], c->first_layer);
            high[2] = MFL_MAX(high[2], c->first_layer + (int32_t)c->layer_count);
        }
    }
    if (low[2] > high[2])
        return mfl_fail(err, -EINVAL, "the map holds no field");

    double spacing_m = map->traits.spacing_m, tile_m = spacing_m * MFL_TILE_CELLS, z_m = map->traits.z_origin_m;
    map->bounds = (struct mfl_box){{low[0] * tile_m, low[1] * tile_m, z_m + low[2] * spacing_m},
                                   {high[0] * tile_m, high[1] * tile_m, z_m + high[2] * spacing_m}};
    map->first_ix = low[0], map->width = (uint32_t)(high[0] - low[0]);
    map->first_iy = low[1], map->height = (uint32_t)(high[1] - low[1]);
    if ((uint64_t)map->width * map->height > MFL_MAP_MAX_COLUMNS)
        return mfl_fail(err, -E2BIG, "the map spans %.0f m by %.0f m; at this resolution the limit is %.0f m square",
                        map->width * tile_m, map->height * tile_m, sqrt(MFL_MAP_MAX_COLUMNS) * tile_m);

    map->directory = mfl_alloc((size_t)map->width * map->height, sizeof *map->directory);
    for (size_t i = 0; i < map->column_count; i++) {
        const struct mfl_tile *tile = map->columns[i].tile;
        uint32_t *entry = &map->directory[(size_t)(tile->iy - low[1]) * map->width + (size_t)(tile->ix - low[0])];
        if (*entry)
            return mfl_fail(err, -EINVAL, "tile %d,%d is there twice", tile->ix, tile->iy);
        *entry = (uint32_t)i + 1;
    }
    return 0;
}

static int compare_columns(const void *left, const void *right)
{
    const struct mfl_tile *a = ((const struct column *)left)->tile, *b = ((const struct column *)right)->tile;
    return a->iy != b->iy ? (a->iy > b->iy) - (a->iy < b->iy) : (a->ix > b->ix) - (a->ix < b->ix);
}

int mfl_map_create(const struct mfl_map_traits *traits, struct mfl_tile **tiles, size_t tile_count,
                   struct mfl_map **out, struct mfl_err *err)
{
    struct mfl_map *map = mfl_alloc(1, sizeof *map);
    atomic_init(&map->references, 1);
    map->traits = *traits;
    map->columns = mfl_alloc(tile_count, sizeof *map->columns);
    map->column_count = tile_count;
    for (size_t i = 0; i < tile_count; i++)
        map->columns[i].tile = tiles[i];
    free(tiles);
    qsort(map->columns, tile_count, sizeof *map->columns, compare_columns);

    int status = check_traits(traits, err);
    for (size_t i = 0; status == 0 && i < tile_count; i++)
        status = index_sheets(&map->columns[i], err);
    if (status == 0)
        status = index_columns(map, err);
    if (status < 0) {
        mfl_map_release(&map);
        return status;
    }
    map->nodes_per_m = 1 / traits->spacing_m;
    *out = map;
    return 0;
}

struct mfl_map *mfl_map_retain(struct mfl_map *map)
{
    if (map)
        atomic_fetch_add(&map->references, 1);
    return map;
}

bool mfl_map_is_shared(const struct mfl_map *map)
{
    return atomic_load(&map->references) > 1;
}

void mfl_map_release(struct mfl_map **map)
{
    struct mfl_map *self = *map;
    *map = NULL;
    if (!self || atomic_fetch_sub(&self->references, 1) > 1)
        return;
    for (size_t i = 0; i < self->column_count; i++) {
        free(self->columns[i].tile);
        free(self->columns[i].sheet_below);
    }
    free(self->columns);
    free(self->directory);
    free(self);
}

const struct mfl_map_traits *mfl_map_traits(const struct mfl_map *map)
{
    return &map->traits;
}

struct mfl_box mfl_map_bounds(const struct mfl_map *map)
{
    return map->bounds;
}

size_t mfl_map_tile_count(const struct mfl_map *map)
{
    return map->column_count;
}

const struct mfl_tile *mfl_map_tile(const struct mfl_map *map, size_t index)
{
    return map->columns[index].tile;
}

const struct mfl_tile *mfl_map_find_tile(const struct mfl_map *map, int32_t ix, int32_t iy)
{
    uint32_t x = (uint32_t)ix - (uint32_t)map->first_ix, y = (uint32_t)iy - (uint32_t)map->first_iy;
    uint32_t entry = x < map->width && y < map->height ? map->directory[(size_t)y * map->width + x] : 0;
    return entry ? map->columns[entry - 1].tile : NULL;
}
