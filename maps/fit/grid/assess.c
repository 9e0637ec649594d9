/* What a finished map is worth. */
#include "maps/fit/grid/grid.h"

#include "proto/base/statistics.h"

/* ---- Misfit */

#define SEGMENT_SAMPLES 100000
/* Beside steel that nearly touches a sensor, errors are many times the usual, and say nothing about that sensor. */
#define LARGEST_MEDIANS 9

/* Squares, per axis, of one sensor's readings. */
struct sample {
    MFL_ARRAY(double) errors_ut2, map_ut2;
};

/* One reading stands for each segment, so that the place where a robot stood still counts no more than any other. */
static void add_segment(const struct mfl_survey *survey, const struct mfl_map *map, const struct mfl_segment *segment,
                        struct sample *sample)
{
    struct mfl_segment reading = *segment;
    reading.frame_count = 1;
    reading.reading_count = 0;
    for (uint32_t k = 0; k < segment->frame_count && !reading.reading_count; k++) {
        reading.first_frame = segment->first_frame + k;
        mfl_segment_measure(survey, &reading, NULL);
    }
    struct mfl_field field;
    if (!mfl_map_field(map, reading.position_m, &field))
        return;
    *MFL_PUSH(&sample->errors_ut2) = square(vec3_distance(field.field_ut, mfl_segment_field(&reading))) / 3;
    *MFL_PUSH(&sample->map_ut2) = square(field.sigma_ut);
}

/* NaN if there are none. */
static double capped_mean(double *values, size_t count)
{
    double cap = LARGEST_MEDIANS * mfl_median(values, count), sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += fmin(values[i], cap);
    return count ? sum / (double)count : NAN;
}

struct mfl_misfit mfl_misfit_measure(const struct mfl_job *job, const struct mfl_map *map)
{
    struct sample samples[MFL_MAX_SENSORS] = {0};
    size_t step = job->segments.count / SEGMENT_SAMPLES + 1, measured = 0, seen[MFL_MAX_SENSORS] = {0};
    for (size_t i = 0; i < job->segments.count; i++) {
        const struct mfl_segment *segment = &job->segments.items[i];
        job->survey->tallies[segment->sensor].used += segment->reading_count;
        if (segment->reading_count && seen[segment->sensor]++ % step == 0)
            add_segment(job->survey, map, segment, &samples[segment->sensor]);
    }
    struct mfl_misfit misfit;
    double noises_ut[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < MFL_MAX_SENSORS; sensor++) {
        struct sample *sample = &samples[sensor];
        double error_ut2 = capped_mean(sample->errors_ut2.items, sample->errors_ut2.count);
        misfit.sensors_ut[sensor] = sqrt(error_ut2);
        /* A map leans towards the readings that it was made of, on average by its own variance. */
        if (sample->errors_ut2.count)
            noises_ut[measured++] = sqrt(error_ut2 + capped_mean(sample->map_ut2.items, sample->map_ut2.count));
        free(sample->errors_ut2.items);
        free(sample->map_ut2.items);
    }
    misfit.noise_ut = measured ? mfl_median(noises_ut, measured) : job->prior.segment_ut;
    return misfit;
}

/* ---- Coverage */

#define WIDEST_GAP 5         /* Squares. Anything wider was left out on purpose. */
#define GAP_NOISES 2.0       /* In a gap the map's error is over this many times a reading's. */
#define FLAT_M 0.5           /* Where it is flat, one reading places a sensor no better than this. */
#define SMALLEST_REGION_M2 1 /* A robot coasts through less. */

/* The squares that were not surveyed, but lie between some that were. */
static struct mfl_squares squares_between(const struct mfl_squares *surveyed)
{
    struct mfl_squares between = {0};
    for (size_t n = 0; n < surveyed->count; n++) {
        const struct mfl_square *from = &surveyed->items[n];
        for (int north = 0; north < 2; north++) {
            const struct mfl_square *to = NULL;
            int steps = 0;
            while (!to && steps++ <= WIDEST_GAP)
                to = mfl_squares_find(surveyed, from->column + steps * !north, from->row + steps * north,
                                      from->mean_m.z);
            for (int step = 1; to && step < steps; step++)
                *MFL_PUSH(&between) =
                    mfl_square_at((struct vec3){(from->column + step * !north + 0.5) * MFL_SQUARE_M,
                                                (from->row + step * north + 0.5) * MFL_SQUARE_M,
                                                from->mean_m.z + (to->mean_m.z - from->mean_m.z) * step / steps});
        }
    }
    mfl_squares_merge(&between);
    return between;
}

static bool is_gap(const struct mfl_map *map, struct vec3 place_m)
{
    struct mfl_field field;
    return !mfl_map_field(map, place_m, &field) || field.sigma_ut > GAP_NOISES * mfl_map_traits(map)->noise_ut;
}

/* Judged along the weakest horizontal direction, on a few points of the square. */
static bool is_flat(const struct mfl_map *map, struct vec3 place_m)
{
    double xx = 0, xy = 0, yy = 0, needed = 0;
    for (int corner = 0; corner < 4; corner++) {
        struct vec3 offset_m = {((corner & 1) - 0.5) * MFL_SQUARE_M / 2, ((corner >> 1) - 0.5) * MFL_SQUARE_M / 2};
        struct mfl_field field;
        struct mat3 gradient;
        if (!mfl_map_gradient(map, vec3_add(place_m, offset_m), &field, &gradient))
            continue;
        double variance_ut2 = square(field.sigma_ut) + square(mfl_map_traits(map)->noise_ut);
        for (int axis = 0; axis < 3; axis++) {
            xx += square(gradient.m[axis][0]) / variance_ut2;
            xy += gradient.m[axis][0] * gradient.m[axis][1] / variance_ut2;
            yy += square(gradient.m[axis][1]) / variance_ut2;
        }
        /* The map's own errors have a gradient too, which tells a robot nothing. */
        needed += 1 / square(FLAT_M) + square(2 * field.sigma_ut / mfl_map_traits(map)->length_m) / variance_ut2;
    }
    return (xx + yy) / 2 - hypot((xx - yy) / 2, xy) < needed;
}

static void keep_if(struct mfl_squares *squares, const struct mfl_map *map,
                    bool (*test)(const struct mfl_map *, struct vec3))
{
    size_t kept = 0;
    for (size_t i = 0; i < squares->count; i++)
        if (test(map, squares->items[i].mean_m))
            squares->items[kept++] = squares->items[i];
    squares->count = kept;
}

/* The squares that hang together with the first. Its centre is the one nearest to their mean, so that it lies within.
 */
static struct mfl_map_region flood(const struct mfl_squares *squares, size_t first, bool *seen, size_t *queue)
{
    static const int steps[4][2] = {{1, 0}, {-1, 0}, {0, 1}, {0, -1}};
    struct vec3 sum_m = {0};
    size_t count = 1;
    queue[0] = first;
    seen[first] = true;
    for (size_t next = 0; next < count; next++) {
        const struct mfl_square *here = &squares->items[queue[next]];
        sum_m = vec3_add(sum_m, here->mean_m);
        for (int k = 0; k < 4; k++) {
            const struct mfl_square *beside =
                mfl_squares_find(squares, here->column + steps[k][0], here->row + steps[k][1], here->mean_m.z);
            if (beside && !seen[beside - squares->items]) {
                queue[count++] = (size_t)(beside - squares->items);
                seen[beside - squares->items] = true;
            }
        }
    }
    struct vec3 mean_m = vec3_scale(sum_m, 1 / (double)count), centre_m = squares->items[first].mean_m;
    for (size_t i = 0; i < count; i++)
        if (vec3_distance(squares->items[queue[i]].mean_m, mean_m) < vec3_distance(centre_m, mean_m))
            centre_m = squares->items[queue[i]].mean_m;
    return (struct mfl_map_region){centre_m, (double)count * square(MFL_SQUARE_M)};
}

static struct mfl_map_regions regions_of(const struct mfl_squares *squares)
{
    struct mfl_map_regions regions = {0};
    bool *seen = mfl_alloc(squares->count, sizeof *seen);
    size_t *queue = mfl_alloc(squares->count, sizeof *queue);
    for (size_t i = 0; i < squares->count; i++) {
        struct mfl_map_region region = seen[i] ? (struct mfl_map_region){0} : flood(squares, i, seen, queue);
        if (region.area_m2 < SMALLEST_REGION_M2)
            continue;
        regions.count++;
        regions.area_m2 += region.area_m2;
        for (int rank = 0; rank < MFL_LISTED_REGIONS; rank++) {
            if (region.area_m2 > regions.largest[rank].area_m2) {
                struct mfl_map_region displaced = regions.largest[rank];
                regions.largest[rank] = region;
                region = displaced;
            }
        }
    }
    free(seen);
    free(queue);
    return regions;
}

struct mfl_coverage mfl_coverage_assess(const struct mfl_job *job, const struct mfl_map *map)
{
    struct mfl_squares surveyed = mfl_squares_of_segments(&job->segments), between = squares_between(&surveyed);
    size_t covered = surveyed.count + between.count;
    keep_if(&between, map, is_gap);
    keep_if(&surveyed, map, is_flat);
    struct mfl_coverage coverage = {(double)(covered - between.count) * square(MFL_SQUARE_M), regions_of(&between),
                                    regions_of(&surveyed)};
    free(surveyed.items);
    free(between.items);
    return coverage;
}
