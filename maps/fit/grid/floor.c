/* The floor's heights and slopes. */
#include "maps/fit/grid/block.h"

#include "proto/base/statistics.h"

#define NEAR_M 0.5 /* The width of the fit that follows ramps. */
#define WIDE_M 3.0 /* The width of the fit that averages the trajectory's errors away. */
#define BLEND_M 0.3
#define LEAST_NOISE_M 0.008

typedef MFL_ARRAY(const struct mfl_floor_plane *) neighbour_list;

/* ---- Planes */

static struct mfl_squares squares_driven_on(const struct mfl_survey *survey)
{
    struct mfl_squares squares = {0};
    for (size_t i = 0; i < survey->logs.count; i++) {
        const struct mfl_survey_log *log = &survey->logs.items[i];
        struct transform body;
        for (size_t frame = 0; frame < log->times_s.count; frame++)
            if (mfl_trajectory_at(&log->trajectory, log->times_s.items[frame], &body) &&
                (!squares.count ||
                 vec3_distance(body.position_m, squares.items[squares.count - 1].mean_m) > MFL_SQUARE_M / 4))
                *MFL_PUSH(&squares) = mfl_square_at(body.position_m);
    }
    for (size_t i = 0; i < survey->points.count; i++)
        *MFL_PUSH(&squares) = mfl_square_at(survey->points.items[i].position_m);
    mfl_squares_merge(&squares);
    return squares;
}

/* Of every storey. */
static void find_neighbours(const struct mfl_floor_planes *planes, struct vec3 place_m, double radius_m,
                            neighbour_list *found)
{
    const struct mfl_squares *squares = &planes->squares;
    struct mfl_square low = mfl_square_at(vec3_sub(place_m, (struct vec3){radius_m, radius_m}));
    struct mfl_square high = mfl_square_at(vec3_add(place_m, (struct vec3){radius_m, radius_m}));
    found->count = 0;
    for (int32_t row = low.row; row <= high.row; row++) {
        for (size_t i = mfl_squares_seek(squares, low.column, row);
             i < squares->count && squares->items[i].row == row && squares->items[i].column <= high.column; i++) {
            struct vec3 p = planes->items[i].position_m;
            if (square(p.x - place_m.x) + square(p.y - place_m.y) < square(radius_m))
                *MFL_PUSH(found) = &planes->items[i];
        }
    }
}

static double height_over(const struct mfl_floor_plane *plane, struct vec3 place_m)
{
    return plane->position_m.z + plane->slope_x * (place_m.x - plane->position_m.x) +
           plane->slope_y * (place_m.y - plane->position_m.y);
}

/* The plane through the neighbours that lie within tolerance of a guess. Across a lone track it comes out level. */
static struct mfl_floor_plane fit_plane(const struct mfl_floor_plane *guess, const neighbour_list *neighbours,
                                        double width_m, double tolerance_m)
{
    struct mat3 normal = {{{1e-9}, {0, 1e-9}, {0, 0, 1e-9}}};
    struct vec3 moments = {0};
    for (size_t i = 0; i < neighbours->count; i++) {
        struct vec3 p = neighbours->items[i]->position_m, d = vec3_sub(p, guess->position_m);
        double near = 1 - (d.x * d.x + d.y * d.y) / square(2.5 * width_m);
        double level = 1 - square((p.z - height_over(guess, p)) / tolerance_m);
        if (near <= 0 || level <= 0)
            continue;
        double weight = square(near * level) * near, terms[3] = {1, d.x, d.y};
        for (int a = 0; a < 3; a++)
            for (int b = 0; b < 3; b++)
                normal.m[a][b] += weight * (terms[a] * terms[b] + (a && a == b ? square(0.15 * width_m) : 0));
        moments = vec3_add_scaled(moments, vec3_from(terms), weight * d.z);
    }
    struct mat3 inverse = mat3_inverse(&normal);
    struct vec3 plane = mat3_apply(&inverse, moments);
    return (struct mfl_floor_plane){vec3_add(guess->position_m, (struct vec3){0, 0, plane.x}), plane.y, plane.z};
}

struct smoothing {
    const struct mfl_floor_planes *rough;
    struct mfl_floor_plane *near, *wide;
};

static void smooth_plane(void *context, size_t index)
{
    const struct smoothing *smoothing = context;
    const struct mfl_floor_plane *rough = &smoothing->rough->items[index];
    neighbour_list neighbours = {0};
    find_neighbours(smoothing->rough, rough->position_m, 2.5 * WIDE_M, &neighbours);
    smoothing->near[index] = fit_plane(rough, &neighbours, NEAR_M, 1.5 * MFL_STOREY_GAP_M);
    struct mfl_floor_plane guess = fit_plane(&smoothing->near[index], &neighbours, 2 * NEAR_M, 0.3);
    smoothing->wide[index] = fit_plane(&guess, &neighbours, WIDE_M, 0.15);
    free(neighbours.items);
}

/* The wide fit holds wherever the near one departs from it by no more than is usual, which is then taken for noise. */
struct mfl_floor_planes mfl_floor_planes_fit(const struct mfl_job *job)
{
    if (job->traits.surface == MFL_SURFACE_NONE)
        return (struct mfl_floor_planes){0};
    struct mfl_floor_planes planes = {squares_driven_on(job->survey)};
    size_t count = planes.squares.count;
    planes.items = mfl_alloc(count, sizeof *planes.items);
    for (size_t i = 0; i < count; i++)
        planes.items[i].position_m = planes.squares.items[i].mean_m;
    struct smoothing fits = {&planes, mfl_alloc(count, sizeof *fits.near), mfl_alloc(count, sizeof *fits.wide)};
    mfl_job_parallel_for(job, "floor", count, smooth_plane, &fits);
    double *departures_m = mfl_alloc(count, sizeof *departures_m);
    for (size_t i = 0; i < count; i++)
        departures_m[i] = fabs(fits.near[i].position_m.z - fits.wide[i].position_m.z);
    double noise_m = fmax(LEAST_NOISE_M, 5 * mfl_median(departures_m, count));
    for (size_t i = 0; i < count; i++) {
        struct mfl_floor_plane near = fits.near[i], *smooth = &planes.items[i];
        *smooth = fits.wide[i];
        double rise_m = near.position_m.z - smooth->position_m.z;
        double tilt_m = NEAR_M / 2 * hypot(near.slope_x - smooth->slope_x, near.slope_y - smooth->slope_y);
        double share = clamp(hypot(rise_m, tilt_m) / noise_m - 1, 0, 1);
        smooth->position_m.z += share * rise_m;
        smooth->slope_x += share * (near.slope_x - smooth->slope_x);
        smooth->slope_y += share * (near.slope_y - smooth->slope_y);
    }
    free(departures_m);
    free(fits.near);
    free(fits.wide);
    return planes;
}

void mfl_floor_planes_free(struct mfl_floor_planes *planes)
{
    free(planes->squares.items);
    free(planes->items);
}

/* ---- Patches */

struct vote {
    double height_m, weight;
};

/* Blends the planes around a node into one height for each surface there, rising. */
static size_t heights_over(struct vec3 place_m, const neighbour_list *neighbours, double reach_m,
                           double heights_m[MFL_MOST_FLOORS])
{
    struct vote *votes = mfl_alloc(neighbours->count, sizeof *votes);
    for (size_t i = 0; i < neighbours->count; i++) {
        struct vec3 d = vec3_sub(neighbours->items[i]->position_m, place_m);
        double distance_m2 = d.x * d.x + d.y * d.y;
        votes[i] = (struct vote){height_over(neighbours->items[i], place_m),
                                 (1.001 - distance_m2 / square(reach_m)) * exp(-distance_m2 / (2 * square(BLEND_M)))};
    }
    qsort(votes, neighbours->count, sizeof *votes, mfl_compare_doubles);
    size_t count = 0;
    for (size_t first = 0, end; first < neighbours->count && count < MFL_MOST_FLOORS; first = end) {
        double sum_m = 0, weight = 0;
        for (end = first; end < neighbours->count &&
                          (end == first || votes[end].height_m - votes[end - 1].height_m < MFL_STOREY_GAP_M);
             end++) {
            sum_m += votes[end].weight * votes[end].height_m;
            weight += votes[end].weight;
        }
        heights_m[count++] = sum_m / weight;
    }
    free(votes);
    return count;
}

/* From the height that the patch has nearest to node (i, j), less what a steep ramp could climb in between. */
static double step_to_patch(const struct mfl_floor_patch *patch, int i, int j, double height_m)
{
    double step_m = INFINITY;
    int nearest = INT32_MAX;
    for (int row = 0; row <= j; row++) {
        for (int column = 0; column < MFL_FLOOR_NODES; column++) {
            int apart = abs(column - i) + j - row;
            if (!isnan(patch->height_m[row][column]) && apart < nearest) {
                nearest = apart;
                step_m = apart ? fabs(patch->height_m[row][column] - height_m) - 0.05 * apart : INFINITY;
            }
        }
    }
    return step_m;
}

static void place_height(struct mfl_floor_patch *patches, size_t *count, int i, int j, double height_m)
{
    size_t chosen = 0;
    while (chosen < *count && step_to_patch(&patches[chosen], i, j, height_m) > MFL_STOREY_GAP_M)
        chosen++;
    if (chosen == MFL_MOST_FLOORS)
        return;
    if (chosen == *count) {
        for (int n = 0; n < MFL_FLOOR_NODES * MFL_FLOOR_NODES; n++)
            patches[chosen].height_m[n / MFL_FLOOR_NODES][n % MFL_FLOOR_NODES] = NAN;
        ++*count;
    }
    /* Steps of a quarter millimetre tilt nothing, and let level floors compress. */
    patches[chosen].height_m[j][i] = (float)(round(height_m * 4096) / 4096);
}

size_t mfl_floor_patches(const struct mfl_job *job, const struct mfl_floor_planes *planes, int32_t ix, int32_t iy,
                         struct mfl_floor_patch patches[MFL_MOST_FLOORS])
{
    double step_m = job->traits.spacing_m * MFL_TILE_CELLS / MFL_FLOOR_CELLS;
    double reach_m = mfl_block_reach_m(job).x + MFL_SQUARE_M, heights_m[MFL_MOST_FLOORS];
    neighbour_list neighbours = {0};
    size_t count = 0;
    for (int j = 0; j < MFL_FLOOR_NODES; j++) {
        for (int i = 0; i < MFL_FLOOR_NODES; i++) {
            struct vec3 place_m = {(ix * MFL_FLOOR_CELLS + i) * step_m, (iy * MFL_FLOOR_CELLS + j) * step_m};
            find_neighbours(planes, place_m, reach_m, &neighbours);
            size_t found = heights_over(place_m, &neighbours, reach_m, heights_m);
            for (size_t k = 0; k < found; k++)
                place_height(patches, &count, i, j, heights_m[k]);
        }
    }
    free(neighbours.items);
    return count;
}
