/* One sensor is put at every point of a grid. What it read there fixes the attitude, on the floor wholly and in space
 * up to a spin about the field; the other sensors then say how well that fits. */
#include "daemon/estimator/ground.h"
#include "daemon/estimator/search/search.h"
#include "proto/base/median.h"
#include "proto/base/memory.h"

static const double STEP_LENGTHS = 0.35; /* Of the grid, in the field's own length. */
static const double CEILING = 6;         /* The most that one sensor can cost. */
static const double ANCHOR_GATE = 6;     /* Where the anchor would cost more, the others are not tried. */
static const double BEHIND_COST = 16;    /* A seed that is this far behind the best is not worth following. */
static const double SPIN_RAD = 0.26;
static const double LOOKUP_S = 25e-9;

enum { MOST_SEEDS = 6000, TILES_PER_PART = 8, BLOCK = 2 };

struct part {
    MFL_ARRAY(struct mfl_seed) seeds;
    double least_cost;
    size_t lookups;
};

struct scan {
    const struct mfl_search *search;
    double step_m, clearance_m, noise_ut2;
    size_t count; /* Of sensors; the anchor comes first. */
    struct vec3 arm_m[MFL_SEARCH_SENSORS], seen_ut[MFL_SEARCH_SENSORS];
    struct part *parts;
};

double mfl_scan_step_m(const struct mfl_map *map)
{
    return clamp(STEP_LENGTHS * mfl_map_traits(map)->length_m, 0.08, 0.5);
}

/* The anchor is the sensor most like the others, and so least likely to be disturbed. */
static void choose_sensors(struct scan *scan)
{
    const struct mfl_search *search = scan->search;
    const struct mfl_keyframe *keyframe = &search->keyframes[0];
    for (size_t i = 0; i < search->rig.sensor_count; i++) {
        scan->arm_m[scan->count] = search->rig.sensors[i].position_m;
        scan->seen_ut[scan->count] = vec3_sub(keyframe->readings[i].field_ut, search->biases_ut[i]);
        scan->count += keyframe->batch.usable >> i & 1;
    }
    size_t anchor = 0;
    double least_ut = INFINITY;
    for (size_t i = 0; i < scan->count; i++) {
        double apart_ut = 0;
        for (size_t j = 0; j < scan->count; j++)
            apart_ut += vec3_distance(scan->seen_ut[i], scan->seen_ut[j]);
        if (apart_ut < least_ut)
            least_ut = apart_ut, anchor = i;
    }
    struct vec3 arm_m = scan->arm_m[anchor], seen_ut = scan->seen_ut[anchor];
    scan->arm_m[anchor] = scan->arm_m[0], scan->seen_ut[anchor] = scan->seen_ut[0];
    scan->arm_m[0] = arm_m, scan->seen_ut[0] = seen_ut;
}

/* A grid point, and what the map has there. */
struct place {
    struct vec3 at_m, field_ut;
    double variance_ut2; /* Per axis, of a reading taken anywhere in its cell. */
};

static bool look_up(const struct scan *scan, struct part *part, struct vec3 at_m, struct place *out)
{
    struct mfl_field field;
    struct mat3 gradient;
    part->lookups++;
    if (!mfl_map_gradient(scan->search->map, at_m, &field, &gradient))
        return false;
    double slope2 = 0;
    for (int c = 0; c < 3; c++)
        for (int axis = 0; axis < (scan->search->rig.motion == MFL_MOTION_FREE ? 3 : 2); axis++)
            slope2 += square(gradient.m[c][axis]) / 3;
    *out = (struct place){at_m, field.field_ut,
                          scan->noise_ut2 + square(field.sigma_ut) + slope2 * square(scan->step_m) / 12};
    return true;
}

static void try_attitude(const struct scan *scan, struct part *part, const struct place *place, struct quat attitude,
                         struct mfl_seed *best)
{
    struct mat3 rotation = quat_to_mat3(attitude);
    struct vec3 body_m = vec3_sub(place->at_m, mat3_apply(&rotation, scan->arm_m[0]));
    struct vec3 anchor_off_ut = vec3_sub(mat3_apply(&rotation, scan->seen_ut[0]), place->field_ut);
    double cost = vec3_dot(anchor_off_ut, anchor_off_ut) / (2 * place->variance_ut2) +
                  1.5 * (double)scan->count * log(place->variance_ut2 / scan->noise_ut2) / 2;
    double limit = MFL_MIN(best->cost, part->least_cost + BEHIND_COST);
    for (size_t i = 1; i < scan->count && cost < limit; i++) {
        struct mfl_field field;
        part->lookups++;
        if (!mfl_map_field(scan->search->map, vec3_add(body_m, mat3_apply(&rotation, scan->arm_m[i])), &field)) {
            cost += CEILING;
            continue;
        }
        struct vec3 off_ut = vec3_sub(mat3_apply(&rotation, scan->seen_ut[i]), field.field_ut);
        cost += MFL_MIN(vec3_dot(off_ut, off_ut) / (2 * place->variance_ut2), CEILING);
    }
    if (cost < limit)
        *best = (struct mfl_seed){{body_m, attitude}, cost};
}

static void keep(struct part *part, const struct mfl_seed *seed)
{
    if (!isfinite(seed->cost))
        return;
    *MFL_PUSH(&part->seeds) = *seed;
    part->least_cost = MFL_MIN(part->least_cost, seed->cost);
}

static void try_floor(const struct scan *scan, struct part *part, struct vec3 surface_m, struct mfl_seed *best)
{
    struct mfl_floor floor;
    struct place place;
    struct vec3 at_m = {surface_m.x, surface_m.y, surface_m.z - scan->clearance_m + scan->arm_m[0].z};
    if (!look_up(scan, part, at_m, &place) ||
        square(vec3_norm(place.field_ut) - vec3_norm(scan->seen_ut[0])) > 2 * ANCHOR_GATE * place.variance_ut2 ||
        !mfl_map_floor(scan->search->map, surface_m, &floor))
        return;
    struct mat3 level = mfl_ground_attitude(&floor, 0);
    struct vec3 field_ut = mat3_apply_transposed(&level, place.field_ut), seen_ut = scan->seen_ut[0];
    double across_ut = sqrt(square(field_ut.x) + square(field_ut.y));
    double seen_across_ut = sqrt(square(seen_ut.x) + square(seen_ut.y));
    if (square(field_ut.z - seen_ut.z) + square(across_ut - seen_across_ut) > 2 * ANCHOR_GATE * place.variance_ut2)
        return;
    /* Where the field is nearly vertical it says little of the heading. */
    double yaw_rad =
        atan2(seen_ut.x * field_ut.y - seen_ut.y * field_ut.x, seen_ut.x * field_ut.x + seen_ut.y * field_ut.y);
    int spins = (int)(MFL_MIN(2 * sqrt(place.variance_ut2) / across_ut, M_PI) / SPIN_RAD);
    struct quat on_floor = quat_from_mat3(&level);
    for (int spin = -spins; spin <= spins; spin++)
        try_attitude(scan, part, &place, quat_mul(on_floor, quat_from_yaw(yaw_rad + spin * SPIN_RAD)), best);
}

static void try_space(const struct scan *scan, struct part *part, struct vec3 at_m, struct mfl_seed *best)
{
    struct place place;
    if (!look_up(scan, part, at_m, &place))
        return;
    double size_ut = vec3_norm(place.field_ut), seen_size_ut = vec3_norm(scan->seen_ut[0]);
    if (square(size_ut - seen_size_ut) > 2 * ANCHOR_GATE * place.variance_ut2 || size_ut == 0)
        return;
    struct vec3 axis = vec3_cross(scan->seen_ut[0], place.field_ut);
    struct quat attitude = quat_normalized((struct quat){
        axis.x + 1e-9, axis.y, axis.z, size_ut * seen_size_ut + vec3_dot(scan->seen_ut[0], place.field_ut)});
    struct quat spin = quat_exp(vec3_scale(place.field_ut, SPIN_RAD / size_ut));
    for (int i = 0; i * SPIN_RAD < 2 * M_PI - SPIN_RAD / 2; i++, attitude = quat_mul(spin, attitude))
        try_attitude(scan, part, &place, attitude, best);
}

/* Both keep the best of each block of grid points, since its neighbours would be followed to the same end. */
static void scan_space(const struct scan *scan, struct part *part, const struct mfl_tile *tile, double x_m, double y_m)
{
    const struct mfl_region *region = &scan->search->region;
    const struct mfl_map_traits *traits = mfl_map_traits(scan->search->map);
    double step_m = scan->step_m, z_m = -INFINITY;
    for (const struct mfl_sheet *sheet = tile->sheets; sheet < tile->sheets + tile->sheet_count; sheet++) {
        double sheet_m = traits->z_origin_m + sheet->layer * traits->spacing_m;
        z_m = MFL_MAX(z_m, sheet_m);
        while (z_m < sheet_m + traits->spacing_m) {
            struct mfl_seed best = {.cost = INFINITY};
            for (int k = 0; k < 8 && !(fabs(z_m - region->centre_m.z) > region->radius_m); k++)
                try_space(
                    scan, part,
                    (struct vec3){x_m + (k & 1) * step_m, y_m + (k >> 1 & 1) * step_m, z_m + ((k >> 2) + 0.5) * step_m},
                    &best);
            keep(part, &best);
            z_m += BLOCK * step_m;
        }
    }
}

static void scan_floors(const struct scan *scan, struct part *part, double x_m, double y_m)
{
    const struct mfl_search *search = scan->search;
    double step_m = scan->step_m, wanted_z_m = search->region.centre_m.z;
    struct mfl_seed best[MFL_MAX_STOREYS];
    size_t storeys = 0;
    for (int k = 0; k < 4; k++) {
        struct vec3 at_m = {x_m + (k & 1) * step_m, y_m + (k >> 1) * step_m, wanted_z_m + scan->clearance_m};
        double heights_m[MFL_MAX_STOREYS];
        size_t count = mfl_map_floor_heights(search->map, at_m.x, at_m.y, heights_m, MFL_MAX_STOREYS);
        struct mfl_floor nearest;
        if (!isnan(wanted_z_m) && mfl_map_floor(search->map, at_m, &nearest))
            heights_m[0] = nearest.height_m, count = 1;
        for (size_t storey = 0; storey < count; storey++) {
            if (storey == storeys)
                best[storeys++].cost = INFINITY;
            try_floor(scan, part, (struct vec3){at_m.x, at_m.y, heights_m[storey]}, &best[storey]);
        }
    }
    for (size_t storey = 0; storey < storeys; storey++)
        keep(part, &best[storey]);
}

static void scan_part(void *context, size_t index)
{
    const struct scan *scan = context;
    const struct mfl_search *search = scan->search;
    struct part *part = &scan->parts[index];
    double side_m = MFL_TILE_CELLS * mfl_map_traits(search->map)->spacing_m, block_m = BLOCK * scan->step_m;
    part->least_cost = INFINITY;
    for (size_t t = index * TILES_PER_PART; t < MFL_MIN((index + 1) * TILES_PER_PART, mfl_map_tile_count(search->map));
         t++) {
        const struct mfl_tile *tile = mfl_map_tile(search->map, t);
        for (int64_t j = (int64_t)ceil(tile->iy * side_m / block_m); (double)j < (tile->iy + 1) * side_m / block_m; j++)
            for (int64_t i = (int64_t)ceil(tile->ix * side_m / block_m); (double)i < (tile->ix + 1) * side_m / block_m;
                 i++) {
                double x_m = (double)i * block_m, y_m = (double)j * block_m;
                if (square(x_m - search->region.centre_m.x) + square(y_m - search->region.centre_m.y) >
                    square(search->region.radius_m + block_m))
                    continue;
                if (search->rig.motion == MFL_MOTION_FREE)
                    scan_space(scan, part, tile, x_m, y_m);
                else
                    scan_floors(scan, part, x_m, y_m);
            }
    }
}

static int by_cost(const void *a, const void *b)
{
    return mfl_compare_doubles(&((const struct mfl_seed *)a)->cost, &((const struct mfl_seed *)b)->cost);
}

size_t mfl_scan(struct mfl_search *search, const struct mfl_executor *executor, struct mfl_seed **out)
{
    struct scan scan = {search, mfl_scan_step_m(search->map), mfl_ground_clearance_m(&search->rig, search->map),
                        square(mfl_map_traits(search->map)->noise_ut) + square(mfl_search_bias_ut(search))};
    choose_sensors(&scan);
    size_t part_count = scan.count ? (mfl_map_tile_count(search->map) + TILES_PER_PART - 1) / TILES_PER_PART : 0;
    scan.parts = mfl_alloc(part_count, sizeof *scan.parts);
    mfl_execute(executor, part_count, scan_part, &scan);

    struct part all = {.least_cost = INFINITY};
    for (struct part *part = scan.parts; part < scan.parts + part_count; part++)
        if (part->seeds.count)
            all.least_cost = MFL_MIN(all.least_cost, part->least_cost);
    for (struct part *part = scan.parts; part < scan.parts + part_count; part++) {
        for (size_t i = 0; i < part->seeds.count; i++)
            if (part->seeds.items[i].cost < all.least_cost + BEHIND_COST)
                keep(&all, &part->seeds.items[i]);
        search->work_s += (double)part->lookups * LOOKUP_S;
        free(part->seeds.items);
    }
    free(scan.parts);
    if (all.seeds.count)
        qsort(all.seeds.items, all.seeds.count, sizeof *all.seeds.items, by_cost);
    *out = all.seeds.items;
    return MFL_MIN(all.seeds.count, MOST_SEEDS);
}
