#include "maps/draw/layer.h"

#include "proto/base/memory.h"
#include "proto/base/statistics.h"

#define LEVEL_SLOPE 0.04   /* A steeper floor is a ramp. */
#define LEVEL_SPREAD_M 0.4 /* One storey's floor lies mostly within this. */
#define HEADROOM_M 1.7     /* Storeys are at least this far apart. */
#define LEAST_SHARE 0.05   /* Of the largest storey's floor; anything less is a landing. */
#define RAMP_SHARE 0.6     /* Over a half, or the noise in its height would tear a landing in two. */
#define MOST_PROBED_TILES 2000

typedef MFL_ARRAY(double) height_list;
typedef void probe_fn(const struct mfl_map *map, double x_m, double y_m, void *context);

/* Visits per_side by per_side places in every stride-th tile. */
static void probe_tiles(const struct mfl_map *map, size_t stride, int per_side, probe_fn *probe, void *context)
{
    double tile_m = mfl_map_traits(map)->spacing_m * MFL_TILE_CELLS;
    for (size_t t = 0; t < mfl_map_tile_count(map); t += stride) {
        const struct mfl_tile *tile = mfl_map_tile(map, t);
        for (int j = 0; j < per_side; j++)
            for (int i = 0; i < per_side; i++)
                probe(map, (tile->ix + (i + 0.5) / per_side) * tile_m, (tile->iy + (j + 0.5) / per_side) * tile_m,
                      context);
    }
}

struct floors {
    height_list level, all;
    bool stacked; /* Somewhere one floor lies over another. */
};

static void probe_floors(const struct mfl_map *map, double x_m, double y_m, void *context)
{
    struct floors *floors = context;
    double heights_m[MFL_MOST_STOREYS];
    size_t count = mfl_map_floor_heights(map, x_m, y_m, heights_m, COUNT(heights_m));
    floors->stacked = floors->stacked || (count > 1 && heights_m[count - 1] - heights_m[0] > HEADROOM_M);
    for (size_t i = 0; i < count; i++) {
        struct mfl_floor floor;
        *MFL_PUSH(&floors->all) = heights_m[i];
        if (mfl_map_floor(map, (struct vec3){x_m, y_m, heights_m[i]}, &floor) &&
            hypot(floor.slope_x, floor.slope_y) < LEVEL_SLOPE)
            *MFL_PUSH(&floors->level) = heights_m[i];
    }
}

/* Takes the commonest height out of a sorted list, with all that are too near to be another storey. Returns how
 * common it was. */
static size_t take_commonest(height_list *heights, double *out_m)
{
    size_t most = 0, kept = 0;
    for (size_t first = 0, last = 0; last < heights->count; last++) {
        while (heights->items[last] - heights->items[first] > LEVEL_SPREAD_M)
            first++;
        if (last - first + 1 > most) {
            most = last - first + 1;
            *out_m = heights->items[(first + last) / 2];
        }
    }
    for (size_t i = 0; i < heights->count; i++)
        if (fabs(heights->items[i] - *out_m) > HEADROOM_M)
            heights->items[kept++] = heights->items[i];
    heights->count = kept;
    return most;
}

static size_t find_floor_heights(const struct mfl_map *map, double heights_m[MFL_MOST_STOREYS])
{
    struct floors floors = {0};
    probe_tiles(map, 1, 4, probe_floors, &floors);
    height_list *candidates = floors.level.count > 0 ? &floors.level : &floors.all;
    if (candidates->count > 0)
        qsort(candidates->items, candidates->count, sizeof *candidates->items, mfl_compare_doubles);
    heights_m[0] = mfl_map_bounds(map).low_m.z;
    size_t count = 1, largest = take_commonest(candidates, &heights_m[0]);
    while (floors.stacked && count < MFL_MOST_STOREYS &&
           (double)take_commonest(candidates, &heights_m[count]) > LEAST_SHARE * (double)largest)
        count++;
    qsort(heights_m, count, sizeof *heights_m, mfl_compare_doubles);
    free(floors.level.items);
    free(floors.all.items);
    return count;
}

bool mfl_storey_holds(const struct mfl_storey *storey, double z_m)
{
    return z_m >= storey->floors_m.low && z_m < storey->floors_m.high;
}

bool mfl_storey_point(const struct mfl_storey *storey, double x_m, double y_m, struct vec3 *out)
{
    struct mfl_floor floor = {.height_m = storey->floor_m};
    if (mfl_map_traits(storey->map)->surface != MFL_SURFACE_NONE &&
        !mfl_map_floor(storey->map, (struct vec3){x_m, y_m, storey->floor_m}, &floor))
        return false;
    *out = (struct vec3){x_m, y_m, floor.height_m + storey->ride_m};
    return mfl_storey_holds(storey, floor.height_m);
}

struct tally {
    const struct mfl_storey *storey;
    double mapped, knowledge;
    struct mfl_range *x_m, *y_m;
};

static void probe_field(const struct mfl_map *map, double x_m, double y_m, void *context)
{
    struct tally *tally = context;
    struct vec3 point_m;
    struct mfl_field field;
    if (!mfl_storey_point(tally->storey, x_m, y_m, &point_m) || !mfl_map_field(map, point_m, &field))
        return;
    tally->mapped++;
    tally->knowledge += 1 / (field.sigma_ut + MFL_NODE_UT);
    if (tally->x_m) {
        mfl_range_include(tally->x_m, x_m);
        mfl_range_include(tally->y_m, y_m);
    }
}

/* Where the survey's sensors may have been. */
static struct mfl_range possible_rides_m(const struct mfl_storey *storey)
{
    struct mfl_box bounds = mfl_map_bounds(storey->map);
    struct mfl_range rides_m = {bounds.low_m.z - storey->floor_m, bounds.high_m.z - storey->floor_m};
    double next_floor_m = (storey->floors_m.high - storey->floor_m) / RAMP_SHARE;
    switch (mfl_map_traits(storey->map)->surface) {
    case MFL_SURFACE_SENSORS:
        return (struct mfl_range){0, 0};
    case MFL_SURFACE_BODY:
        return (struct mfl_range){fmax(rides_m.low, -HEADROOM_M / 2),
                                  fmin(rides_m.high, next_floor_m - HEADROOM_M / 2)};
    default:
        return rides_m;
    }
}

/* A map does not record how high its survey's sensors were, but it is surest of itself there. */
static void find_ride(struct mfl_storey *storey)
{
    struct mfl_range rides_m = possible_rides_m(storey);
    struct mfl_storey trial = *storey;
    double most = 0, step_m = fmax(0.05, mfl_range_span(rides_m) / 200);
    for (int step = 0; (trial.ride_m = (ceil(rides_m.low / step_m) + step) * step_m) <= rides_m.high; step++) {
        struct tally tally = {&trial};
        probe_tiles(storey->map, 1 + mfl_map_tile_count(storey->map) / MOST_PROBED_TILES, 3, probe_field, &tally);
        if (tally.knowledge > most) {
            most = tally.knowledge;
            storey->ride_m = trial.ride_m;
            storey->size = tally.mapped;
            storey->usual_sigma_ut = tally.mapped / tally.knowledge;
        }
    }
}

size_t mfl_storeys_of(const struct mfl_map *map, struct mfl_storey storeys[MFL_MOST_STOREYS])
{
    double heights_m[MFL_MOST_STOREYS] = {0};
    size_t count = mfl_map_traits(map)->surface == MFL_SURFACE_NONE ? 1 : find_floor_heights(map, heights_m);
    for (size_t i = 0; i < count; i++) {
        struct mfl_range floors_m = {i > 0 ? heights_m[i] - RAMP_SHARE * (heights_m[i] - heights_m[i - 1]) : -INFINITY,
                                     i + 1 < count ? heights_m[i] + RAMP_SHARE * (heights_m[i + 1] - heights_m[i])
                                                   : INFINITY};
        storeys[i] = (struct mfl_storey){map, heights_m[i], floors_m, .usual_sigma_ut = INFINITY};
        find_ride(&storeys[i]);
    }
    return count;
}

void mfl_storey_extent(const struct mfl_storey *storey, struct mfl_range *x_m, struct mfl_range *y_m)
{
    probe_tiles(storey->map, 1, MFL_TILE_CELLS, probe_field, &(struct tally){storey, 0, 0, x_m, y_m});
}
