/* How one map differs from another. */
#include "client/mflctl/map/commands.h"

#include <string.h>

#define CHANCE_SIGMAS 3.4 /* In three dimensions, 99 % of a Gaussian lies within this many. */

/* One cell of a storey seen from above: a stack of mapped cells, one on the other. */
struct stack {
    bool mapped, common;
    double difference_ut, sigmas, weight; /* Where it stands out most from the uncertainty. */
    struct vec3 at_m;
};

struct tile_change {
    int32_t ix, iy;
    double alone_m2, common_m2, weight, weighted_squares_ut2;
    struct mfl_changed_region changed;
};

static void merge_region(struct mfl_changed_region *into, const struct mfl_changed_region *part)
{
    double area_m2 = into->area_m2 + part->area_m2;
    if (part->peak_ut > into->peak_ut)
        *into = *part;
    into->area_m2 = area_m2;
}

static void close_stack(struct stack *stack, double cell_m2, double threshold_ut, struct tile_change *sum)
{
    sum->alone_m2 += cell_m2 * (stack->mapped && !stack->common);
    sum->common_m2 += cell_m2 * stack->common;
    sum->weight += stack->weight;
    sum->weighted_squares_ut2 += stack->weight * square(stack->difference_ut);
    if (stack->difference_ut > threshold_ut && stack->sigmas > CHANCE_SIGMAS)
        merge_region(&sum->changed, &(struct mfl_changed_region){cell_m2, stack->difference_ut, stack->at_m});
    *stack = (struct stack){0};
}

static void extend_stack(struct stack *stack, struct vec3 at_m, const struct mfl_field *field,
                         const struct mfl_map *other)
{
    struct mfl_field there;
    stack->mapped = true;
    if (!mfl_map_field(other, at_m, &there))
        return;
    double difference_ut = vec3_distance(field->field_ut, there.field_ut);
    double sigma_ut = sqrt(square(field->sigma_ut) + square(there.sigma_ut)) + MFL_NODE_UT;
    if (difference_ut / sigma_ut >= stack->sigmas)
        *stack = (struct stack){true, true, difference_ut, difference_ut / sigma_ut, 1 / square(sigma_ut), at_m};
}

/* Looks at the middles of cells, so that the maps need not share a grid. */
static struct tile_change compare_tile(const struct mfl_map *map, const struct mfl_tile *tile,
                                       const struct mfl_map *other, double threshold_ut)
{
    const struct mfl_map_traits *traits = mfl_map_traits(map);
    struct tile_change sum = {tile->ix, tile->iy};
    for (int cell = 0; cell < MFL_TILE_CELLS * MFL_TILE_CELLS; cell++) {
        int i = tile->ix * MFL_TILE_CELLS + cell % MFL_TILE_CELLS,
            j = tile->iy * MFL_TILE_CELLS + cell / MFL_TILE_CELLS;
        struct stack stack = {0};
        for (uint32_t s = 0; s < tile->sheet_count; s++) { /* Nothing is mapped over the last sheet of a stack. */
            struct vec3 at_m =
                vec3_scale((struct vec3){i + 0.5, j + 0.5, tile->sheets[s].layer + 0.5}, traits->spacing_m);
            at_m.z += traits->z_origin_m;
            struct mfl_field field;
            if (mfl_map_field(map, at_m, &field))
                extend_stack(&stack, at_m, &field, other);
            else
                close_stack(&stack, square(traits->spacing_m), threshold_ut, &sum);
        }
    }
    return sum;
}

static bool same_tile(const struct mfl_tile *a, const struct mfl_tile *b)
{
    return b && a->sheet_count == b->sheet_count && a->floor_count == b->floor_count &&
           memcmp(a->sheets, b->sheets, a->sheet_count * sizeof *a->sheets) == 0 &&
           memcmp((const void *)a->floors, (const void *)b->floors, a->floor_count * sizeof *a->floors) == 0;
}

static int by_place(const void *left, const void *right)
{
    const struct tile_change *a = left, *b = right;
    return a->iy != b->iy ? a->iy - b->iy : a->ix - b->ix;
}

static int by_falling_area(const void *left, const void *right)
{
    const struct mfl_changed_region *a = left, *b = right;
    return (a->area_m2 < b->area_m2) - (a->area_m2 > b->area_m2);
}

/* Moves the change in one tile, and in all that are joined to it by changed tiles, into one region. */
static struct mfl_changed_region take_region(struct tile_change *tiles, size_t count, struct tile_change *first)
{
    struct mfl_changed_region region = {0};
    MFL_ARRAY(struct tile_change *) waiting = {0};
    *MFL_PUSH(&waiting) = first;
    while (waiting.count > 0) {
        struct tile_change *tile = waiting.items[--waiting.count];
        if (!tile || tile->changed.area_m2 == 0)
            continue;
        merge_region(&region, &tile->changed);
        tile->changed.area_m2 = 0;
        for (int k = 0; k < 9; k++) {
            struct tile_change beside = {tile->ix + k % 3 - 1, tile->iy + k / 3 - 1};
            *MFL_PUSH(&waiting) = bsearch(&beside, tiles, count, sizeof *tiles, by_place);
        }
    }
    free((void *)waiting.items);
    return region;
}

struct mfl_map_change mfl_map_compare(const struct mfl_map *earlier, const struct mfl_map *later, double threshold_ut)
{
    struct mfl_map_change change = {.tiles = mfl_map_tile_count(later)};
    struct tile_change *tiles = mfl_alloc(change.tiles, sizeof *tiles);
    double weight = 0, weighted_squares_ut2 = 0;
    for (size_t t = 0; t < change.tiles; t++) {
        const struct mfl_tile *tile = mfl_map_tile(later, t);
        tiles[t] = compare_tile(later, tile, earlier, threshold_ut);
        change.identical_tiles += same_tile(tile, mfl_map_find_tile(earlier, tile->ix, tile->iy));
        change.common_m2 += tiles[t].common_m2;
        change.added_m2 += tiles[t].alone_m2;
        change.changed_m2 += tiles[t].changed.area_m2;
        weight += tiles[t].weight;
        weighted_squares_ut2 += tiles[t].weighted_squares_ut2;
    }
    for (size_t t = 0; t < mfl_map_tile_count(earlier); t++)
        change.dropped_m2 += compare_tile(earlier, mfl_map_tile(earlier, t), later, threshold_ut).alone_m2;
    change.rms_ut = weight > 0 ? sqrt(weighted_squares_ut2 / weight) : NAN;

    for (size_t t = 0; t < change.tiles; t++)
        if (tiles[t].changed.area_m2 > 0)
            *MFL_PUSH(&change.regions) = take_region(tiles, change.tiles, &tiles[t]);
    if (change.regions.count > 0)
        qsort(change.regions.items, change.regions.count, sizeof *change.regions.items, by_falling_area);
    free(tiles);
    return change;
}
