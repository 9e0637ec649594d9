/* The array's middle is put at every point of a grid. The field there fixes the attitude, on the floor wholly and in
 * space up to a spin about the field; the single sensors then say how well that fits. */
#include "maps/estimator/ground.h"
#include "maps/estimator/search/search.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"

static const double STEP_LENGTHS = 0.35; /* Of the grid, in the field's own length. */
static const double CEILING = 6;         /* The most that one sensor can cost. */
static const double ANCHOR_GATE = 6;     /* Where the anchor would cost more, the sensors are not tried. */
static const double BEHIND_COST = 16;    /* A seed that is this far behind the best is not worth following. */
static const double FLAT_UT = 0.45;      /* RMS within a block. */
static const double PEER_SIGMAS = 3.5;   /* A sensor further from the most typical one is left out of the anchor. */
static const double SHARED_BIAS = 0.1;   /* Of a bias's variance, what all sensors have alike. */
static const double SPIN_RAD = 0.26;
static const double LONGEST_S = 0.4; /* For a scan of every cell. */
static const double LOOKUP_S = 90e-9;

enum { MOST_SEEDS = 4000, TILES_PER_PART = 8, BLOCK = 2 };
enum { PILOT_STRIDE = 16 }; /* Every so many parts go first, to show what is too poor a fit to look into. */

struct part {
    MFL_ARRAY(struct mfl_seed) seeds;
    double most_cost; /* Of a seed worth keeping. */
    size_t lookups;
};

struct sight {
    struct vec3 arm_m, seen_ut; /* In the body frame. */
    double likeness_ut;
};

struct scan {
    const struct mfl_search *search;
    double step_m, clearance_m, noise_ut2;
    size_t count;
    struct sight sights[MFL_SEARCH_SENSORS], anchor;
    double peers;                       /* The sensors in the anchor. */
    double cancelled_ut2;               /* Of a sensor's variance, what the anchor lacks. */
    double seen_size_ut, seen_level_ut; /* The anchor's reading: whole, and along the floor. */
    double most_cost;                   /* As far as the pilots have shown. */
    bool hurried;                       /* So much fits that only the middle of each block can be tried. */
    struct part *parts;
};

double mfl_scan_step_m(const struct mfl_map *map)
{
    return clamp(STEP_LENGTHS * mfl_map_traits(map)->length_m, 0.08, 0.5);
}

static int by_likeness(const void *a, const void *b)
{
    return mfl_compare_doubles(&((const struct sight *)a)->likeness_ut, &((const struct sight *)b)->likeness_ut);
}

/* Sensors in falling order of how unlike the others they read. The last is the least likely to be disturbed, and the
 * first the quickest to rule a place out. */
static void order_sensors(struct scan *scan)
{
    const struct mfl_search *search = scan->search;
    const struct mfl_keyframe *keyframe = &search->keyframes[0];
    for (size_t i = 0; i < search->rig.sensor_count; i++) {
        scan->sights[scan->count] = (struct sight){search->rig.sensors[i].position_m,
                                                   vec3_sub(keyframe->readings[i].field_ut, search->biases_ut[i])};
        scan->count += keyframe->readings[i].frames > 0;
    }
    for (size_t i = 0; i < scan->count; i++)
        for (size_t j = 0; j < scan->count; j++)
            scan->sights[i].likeness_ut -= vec3_distance(scan->sights[i].seen_ut, scan->sights[j].seen_ut);
    qsort(scan->sights, scan->count, sizeof *scan->sights, by_likeness);
}

/* The mean of the sensors that read like the most typical one, in which their biases partly cancel. */
static void make_anchor(struct scan *scan)
{
    struct sight sum = {0};
    for (const struct sight *sight = scan->sights; sight < scan->sights + scan->count; sight++)
        if (square(vec3_distance(sight->seen_ut, scan->sights[scan->count - 1].seen_ut)) <
            square(PEER_SIGMAS) * scan->noise_ut2) {
            sum = (struct sight){vec3_add(sum.arm_m, sight->arm_m), vec3_add(sum.seen_ut, sight->seen_ut)};
            scan->peers++;
        }
    scan->anchor = (struct sight){vec3_scale(sum.arm_m, 1 / scan->peers), vec3_scale(sum.seen_ut, 1 / scan->peers)};
    scan->cancelled_ut2 = (1 - SHARED_BIAS) * (1 - 1 / scan->peers) * scan->noise_ut2;
    scan->seen_size_ut = vec3_norm(scan->anchor.seen_ut);
    scan->seen_level_ut = hypot(scan->anchor.seen_ut.x, scan->anchor.seen_ut.y);
}

/* A point that stands for a cell around it, and what the map has there. */
struct place {
    struct vec3 at_m, field_ut;
    double cell_ut2;     /* Per axis, how the field varies within the cell. */
    double variance_ut2; /* Likewise a reading taken anywhere in it. */
};

static bool look_up(const struct scan *scan, struct part *part, struct vec3 at_m, double side_m, struct place *out)
{
    struct mfl_field field;
    struct mat3 gradient;
    part->lookups++;
    if (!mfl_map_gradient(scan->search->map, at_m, &field, &gradient))
        return false;
    double slope2 = 0;
    for (int c = 0; c < 3; c++)
        for (int axis = 0; axis < (scan->search->rig.motion == MFL_MOTION_FREE ? 3 : 2); axis++)
            slope2 += square(gradient.m[c][axis]);
    double cell_ut2 = slope2 * square(side_m) * (1.0 / 36);
    *out = (struct place){at_m, field.field_ut, cell_ut2, scan->noise_ut2 + square(field.sigma_ut) + cell_ut2};
    return true;
}

static double anchor_variance_ut2(const struct scan *scan, const struct place *place)
{
    return place->variance_ut2 - scan->cancelled_ut2;
}

/* What the anchor is off by, each of its sensors is off by too. */
static bool anchor_fits(const struct scan *scan, const struct part *part, const struct place *place, double off_ut2)
{
    return off_ut2 < 2 * ANCHOR_GATE * anchor_variance_ut2(scan, place) &&
           off_ut2 < 2 * part->most_cost * (place->variance_ut2 / scan->peers + place->cell_ut2);
}

/* A wide variance fits anything, and pays for that. */
static double vagueness_cost(const struct scan *scan, const struct place *place)
{
    return 0.75 * (double)scan->count * logf((float)(place->variance_ut2 / scan->noise_ut2));
}

static void try_attitude(const struct scan *scan, struct part *part, const struct place *place, double cost,
                         const struct mat3 *rotation, struct mfl_seed *best)
{
    struct vec3 body_m = vec3_sub(place->at_m, mat3_apply(rotation, scan->anchor.arm_m));
    double weight = 0.5 / place->variance_ut2, limit = MFL_MIN(best->cost, part->most_cost);
    for (size_t i = 0; i < scan->count && cost < limit; i++) {
        struct mfl_field field;
        part->lookups++;
        if (!mfl_map_field(scan->search->map, vec3_add(body_m, mat3_apply(rotation, scan->sights[i].arm_m)), &field)) {
            cost += CEILING;
            continue;
        }
        struct vec3 off_ut = vec3_sub(mat3_apply(rotation, scan->sights[i].seen_ut), field.field_ut);
        cost += MFL_MIN(weight * vec3_dot(off_ut, off_ut), CEILING);
    }
    if (cost < limit)
        *best = (struct mfl_seed){{body_m, quat_from_mat3(rotation)}, cost};
}

static void keep(struct part *part, const struct mfl_seed *seed)
{
    if (!(seed->cost < part->most_cost))
        return;
    *MFL_PUSH(&part->seeds) = *seed;
    part->most_cost = MFL_MIN(part->most_cost, seed->cost + BEHIND_COST);
}

static struct mat3 yaw_rotation(double cosine, double sine)
{
    return (struct mat3){{{cosine, -sine, 0}, {sine, cosine, 0}, {0, 0, 1}}};
}

/* `level` is the body's attitude on that floor at a heading of zero. */
static bool fits_floor(const struct scan *scan, const struct part *part, const struct place *place,
                       const struct mat3 *level)
{
    struct vec3 field_ut = mat3_apply_transposed(level, place->field_ut);
    double level_ut = sqrt(square(field_ut.x) + square(field_ut.y));
    return anchor_fits(scan, part, place,
                       square(field_ut.z - scan->anchor.seen_ut.z) + square(level_ut - scan->seen_level_ut));
}

static void try_headings(const struct scan *scan, struct part *part, const struct place *place,
                         const struct mat3 *level, struct mfl_seed *best)
{
    double cost = vagueness_cost(scan, place);
    if (cost >= part->most_cost)
        return;
    struct vec3 field_ut = mat3_apply_transposed(level, place->field_ut), seen_ut = scan->anchor.seen_ut;
    double level_ut = sqrt(square(field_ut.x) + square(field_ut.y)), both_ut2 = level_ut * scan->seen_level_ut;
    struct mat3 heading = both_ut2 > 0 ? yaw_rotation((seen_ut.x * field_ut.x + seen_ut.y * field_ut.y) / both_ut2,
                                                      (seen_ut.x * field_ut.y - seen_ut.y * field_ut.x) / both_ut2)
                                       : MAT3_IDENTITY;
    struct mat3 left = mat3_mul(level, &heading), right = left;
    try_attitude(scan, part, place, cost, &left, best);
    /* Where the field is nearly vertical it says little of the heading. */
    for (int spins = (int)(MFL_MIN(2 * sqrt(anchor_variance_ut2(scan, place)) / level_ut, M_PI) / SPIN_RAD); spins > 0;
         spins--) {
        struct mat3 spin_left = yaw_rotation(cos(SPIN_RAD), sin(SPIN_RAD));
        struct mat3 spin_right = yaw_rotation(cos(SPIN_RAD), -sin(SPIN_RAD));
        left = mat3_mul(&left, &spin_left);
        right = mat3_mul(&right, &spin_right);
        try_attitude(scan, part, place, cost, &left, best);
        try_attitude(scan, part, place, cost, &right, best);
    }
}

/* The block's middle rules most blocks out, and where the field is flat it does for all four cells. */
static void try_floor(const struct scan *scan, struct part *part, struct vec3 surface_m)
{
    struct mfl_floor floor;
    struct place place;
    if (!mfl_map_floor(scan->search->map, surface_m, &floor))
        return;
    struct vec3 middle_m = {surface_m.x, surface_m.y, floor.height_m - scan->clearance_m + scan->anchor.arm_m.z};
    struct mat3 level = mfl_ground_attitude(&floor, 0);
    struct mfl_seed best = {.cost = INFINITY};
    bool mapped = look_up(scan, part, middle_m, BLOCK * scan->step_m, &place);
    if (mapped && !fits_floor(scan, part, &place, &level))
        return;
    bool flat = mapped && (scan->hurried || place.cell_ut2 < square(FLAT_UT));
    if (flat) {
        place.variance_ut2 -= place.cell_ut2 * (1 - 1.0 / (BLOCK * BLOCK)); /* To be ranked like a cell. */
        try_headings(scan, part, &place, &level, &best);
    }
    for (int k = 0; k < 4 && !flat; k++) {
        double x_m = ((k & 1) - 0.5) * scan->step_m, y_m = ((k >> 1) - 0.5) * scan->step_m;
        struct vec3 at_m = vec3_add(middle_m, (struct vec3){x_m, y_m, x_m * floor.slope_x + y_m * floor.slope_y});
        if (look_up(scan, part, at_m, scan->step_m, &place) && fits_floor(scan, part, &place, &level))
            try_headings(scan, part, &place, &level, &best);
    }
    keep(part, &best);
}

static void try_space(const struct scan *scan, struct part *part, struct vec3 at_m, struct mfl_seed *best)
{
    struct place place;
    if (!look_up(scan, part, at_m, scan->step_m, &place))
        return;
    double size_ut = vec3_norm(place.field_ut);
    if (!anchor_fits(scan, part, &place, square(size_ut - scan->seen_size_ut)) || size_ut == 0)
        return;
    double cost = vagueness_cost(scan, &place);
    struct vec3 axis = vec3_cross(scan->anchor.seen_ut, place.field_ut);
    struct quat attitude = quat_normalized((struct quat){
        axis.x + 1e-9, axis.y, axis.z, size_ut * scan->seen_size_ut + vec3_dot(scan->anchor.seen_ut, place.field_ut)});
    struct quat spin = quat_exp(vec3_scale(place.field_ut, SPIN_RAD / size_ut));
    for (int i = 0; i * SPIN_RAD < 2 * M_PI - SPIN_RAD / 2; i++, attitude = quat_mul(spin, attitude)) {
        struct mat3 rotation = quat_to_mat3(attitude);
        try_attitude(scan, part, &place, cost, &rotation, best);
    }
}

/* Here too only the best of each block of grid points is kept, since its neighbours would be followed to the same end.
 */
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
    double heights_m[MFL_MAX_STOREYS] = {search->region.centre_m.z + scan->clearance_m};
    size_t count = isnan(heights_m[0]) ? mfl_map_floor_heights(search->map, x_m, y_m, heights_m, MFL_MAX_STOREYS) : 1;
    for (size_t storey = 0; storey < count; storey++)
        try_floor(scan, part, (struct vec3){x_m, y_m, heights_m[storey]});
}

static void scan_part(const struct scan *scan, size_t index)
{
    const struct mfl_search *search = scan->search;
    struct part *part = &scan->parts[index];
    double side_m = MFL_TILE_CELLS * mfl_map_traits(search->map)->spacing_m, block_m = BLOCK * scan->step_m;
    part->most_cost = scan->most_cost;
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

static void scan_pilot(void *scan, size_t index)
{
    scan_part(scan, index * PILOT_STRIDE);
}

static void scan_other(void *scan, size_t index)
{
    if (index % PILOT_STRIDE)
        scan_part(scan, index);
}

/* The seeds of all parts so far, best first: up to `most`, with the cost that a further one would have to beat. */
static struct part gather(const struct scan *scan, size_t part_count, size_t most)
{
    struct part all = {.most_cost = INFINITY};
    for (const struct part *part = scan->parts; part < scan->parts + part_count; part++) {
        all.lookups += part->lookups;
        for (size_t i = 0; i < part->seeds.count; i++)
            keep(&all, &part->seeds.items[i]);
    }
    if (all.seeds.count)
        qsort(all.seeds.items, all.seeds.count, sizeof *all.seeds.items, by_cost);
    if (all.seeds.count > most)
        all.most_cost = MFL_MIN(all.most_cost, all.seeds.items[most].cost);
    all.seeds.count = MFL_MIN(all.seeds.count, most);
    while (all.seeds.count && all.seeds.items[all.seeds.count - 1].cost > all.most_cost)
        all.seeds.count--;
    return all;
}

size_t mfl_scan(struct mfl_search *search, const struct mfl_executor *executor, struct mfl_seed **seeds)
{
    struct scan scan = {search, mfl_scan_step_m(search->map), mfl_ground_clearance_m(&search->rig, search->map),
                        square(mfl_map_traits(search->map)->noise_ut) + square(search->bias_sigma_ut),
                        .most_cost = INFINITY};
    order_sensors(&scan);
    if (scan.count == 0)
        return 0;
    make_anchor(&scan);
    size_t part_count = (mfl_map_tile_count(search->map) + TILES_PER_PART - 1) / TILES_PER_PART;
    scan.parts = mfl_alloc(part_count, sizeof *scan.parts);
    mfl_execute(executor, (part_count + PILOT_STRIDE - 1) / PILOT_STRIDE, scan_pilot, &scan);
    /* More than the pilots' share of the seeds, in case they were lucky. */
    struct part pilots = gather(&scan, part_count, 3 * MOST_SEEDS / (2 * PILOT_STRIDE));
    scan.most_cost = pilots.most_cost;
    scan.hurried = PILOT_STRIDE * (double)pilots.lookups * LOOKUP_S > LONGEST_S;
    free(pilots.seeds.items);
    mfl_execute(executor, part_count, scan_other, &scan);

    struct part all = gather(&scan, part_count, MOST_SEEDS);
    for (struct part *part = scan.parts; part < scan.parts + part_count; part++)
        free(part->seeds.items);
    search->work_s += (double)all.lookups * LOOKUP_S;
    free(scan.parts);
    *seeds = all.seeds.items;
    return all.seeds.count;
}
