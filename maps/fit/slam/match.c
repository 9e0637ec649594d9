/* Submaps, and the search for where one lies over another. */
#include "maps/fit/slam/loops.h"

#define POINT_M 0.2 /* Between those that are kept. */
#define MOST_POINTS 80
#define CELL_M 0.15
#define REACH_M 0.75
#define KNOWN_SHARE 0.6 /* Of the prior's variance, beyond which a cell says nothing. */
#define LEAST_POINTS 5
#define FREEDOM 6       /* Of Student's law. */
#define OFFSET_UT 0.5   /* That two passes may differ by all along, from bias and tilt. */
#define INDEPENDENT 1.5 /* Times its root: what a number of points is worth, since neighbours err alike. */

#define TERMS_PER_LOGARITHM 8 /* Few enough for their product to fit a double. */

#define COARSE_POINTS 20
#define COARSE_RAD 0.08
#define COARSE_OFFSET_UT 1.0
#define FINE_M 0.06
#define FINE_RAD 0.025
#define FINE_STEPS 4 /* Either way, and half as many in yaw. */
#define LEAST_LOG_RATIO 2
#define MOST_MATCHES 4
#define APART_M 0.5 /* Between matches. */
#define LEAST_SIGMA_M 0.05
#define LEAST_SIGMA_RAD 0.03

enum { VARIANCE = 3 }; /* Its place in a cell. */

/* ---- Submaps */

static void take_points(const struct mfl_graph *graph, struct mfl_submap *submap)
{
    const struct mfl_graph_keyframe *keyframes = graph->keyframes.items;
    struct mfl_pose2 frame = mfl_pose2_of(graph, submap->middle);
    struct mfl_bins *points = &submap->points;
    for (size_t i = keyframes[submap->first].first_sample;
         i < keyframes[submap->end - 1].first_sample + keyframes[submap->end - 1].sample_count &&
         points->count < MOST_POINTS;
         i++) {
        const struct mfl_sample *sample = &graph->samples.items[i];
        struct vec3 place_m = mfl_yawed(vec3_sub(mfl_graph_place(graph, sample), frame.position_m), -frame.yaw_rad);
        size_t n = 0;
        while (n < points->count && vec3_distance(points->items[n].position_m, place_m) > POINT_M)
            n++;
        if (n == points->count)
            *MFL_PUSH(points) = (struct mfl_bin){place_m, mfl_yawed(mfl_graph_field(graph, sample), -frame.yaw_rad),
                                                 .weight = 1, .pass_shares = {1}};
    }
}

/* The height of the nearest point, or NaN if it is out of reach. */
static double height_at(const struct mfl_bins *points, struct vec3 place_m)
{
    double least_m2 = square(REACH_M), height_m = NAN;
    MFL_EACH (point, points) {
        double distance_m2 = square(point->position_m.x - place_m.x) + square(point->position_m.y - place_m.y);
        if (distance_m2 < least_m2) {
            least_m2 = distance_m2;
            height_m = point->position_m.z;
        }
    }
    return height_m;
}

static void fill_cells(const struct mfl_job *job, struct mfl_submap *submap)
{
    size_t count = (size_t)submap->columns * submap->rows, known = 0;
    struct vec3 *places_m = mfl_alloc(count, sizeof *places_m);
    int *indices = mfl_alloc(count, sizeof *indices);
    float *variances_ut2 = mfl_alloc(count, sizeof *variances_ut2);
    submap->cells = mfl_alloc(count, sizeof *submap->cells);
    for (int n = 0; n < (int)count; n++) {
        int row = n / submap->columns;
        struct vec3 place_m = vec3_add_scaled(submap->corner_m, (struct vec3){n % submap->columns, row}, CELL_M);
        submap->cells[n][VARIANCE] = NAN;
        if (!isnan(place_m.z = height_at(&submap->points, place_m))) {
            indices[known] = n;
            places_m[known++] = place_m;
        }
    }
    struct mfl_gp gp = mfl_job_fit_gp(job, &job->prior, &submap->points);
    mfl_gp_variances(&gp, places_m, known, variances_ut2);
    for (size_t i = 0; i < known; i++) {
        struct vec3 field_ut = mfl_gp_field(&gp, places_m[i]);
        if (variances_ut2[i] < KNOWN_SHARE * mfl_prior_variance(&job->prior))
            submap->cells[indices[i]] = (mfl_cell){(float)field_ut.x, (float)field_ut.y, (float)field_ut.z,
                                                   (float)(variances_ut2[i] * mfl_gp_roughness(&gp, places_m[i]))};
    }
    mfl_gp_free(&gp);
    free(variances_ut2);
    free(indices);
    free(places_m);
}

static const struct mfl_box nowhere = {{INFINITY, INFINITY}, {-INFINITY, -INFINITY}};

/* On the level. */
static struct mfl_box widened(struct mfl_box box, struct vec3 place_m)
{
    return (struct mfl_box){{fmin(box.low_m.x, place_m.x), fmin(box.low_m.y, place_m.y)},
                            {fmax(box.high_m.x, place_m.x), fmax(box.high_m.y, place_m.y)}};
}

void mfl_submap_build(const struct mfl_graph *graph, struct mfl_submap *submap)
{
    const struct mfl_bins *points = &submap->points;
    take_points(graph, submap);
    if (points->count < LEAST_POINTS)
        return;
    struct mfl_box box = nowhere;
    for (size_t i = 0; i < points->count; i++) {
        box = widened(box, points->items[i].position_m);
        submap->mean_ut = vec3_add_scaled(submap->mean_ut, points->items[i].field_ut, 1 / (double)points->count);
        submap->radius_m = fmax(submap->radius_m, hypot(points->items[i].position_m.x, points->items[i].position_m.y));
    }
    for (size_t i = 0; i < points->count; i++)
        submap->variance_ut2 +=
            square(vec3_distance(points->items[i].field_ut, submap->mean_ut)) / 3 / (double)points->count;
    /* Its shape is bent by a few centimetres, which counts for more where the field is steeper. */
    const struct mfl_gp_prior *prior = &graph->job->prior;
    submap->noise_ut2 = square(prior->segment_ut) + square(prior->pass_ut) +
                        submap->variance_ut2 * square(LEAST_SIGMA_M / mfl_prior_length_m(prior));
    box = mfl_box_grown(box, (struct vec3){REACH_M, REACH_M});
    submap->corner_m = box.low_m;
    submap->columns = (int)((box.high_m.x - box.low_m.x) / CELL_M) + 2;
    submap->rows = (int)((box.high_m.y - box.low_m.y) / CELL_M) + 2;
    fill_cells(graph->job, submap);
}

void mfl_submap_free(struct mfl_submap *submap)
{
    free(submap->points.items);
    free(submap->cells);
}

/* ---- Scoring one pose */

/* A query's points, turned into the reference's axes. */
struct probe {
    const struct mfl_submap *reference;
    size_t count;
    struct mfl_box bounds;
    struct probe_point {
        float column, row; /* In the reference's cells, before any shift. */
        float apart;       /* Its negative log-likelihood, if all that is known is the query's own spread. */
        mfl_cell reading;  /* With minus its noise, so that taking it from a cell adds the variances. */
    } points[MOST_POINTS];
    float offsets_ut2[3], tempering;
};

/* Under Student's law, an error's negative log-likelihood is 3 / 2 of this number's logarithm. */
static double student_term(float error_ut2, float variance_ut2)
{
    _Static_assert(FREEDOM + 3 == 3 * 3, "the power below");
    double excess = 1 + error_ut2 / (FREEDOM * variance_ut2);
    return variance_ut2 * excess * excess * excess;
}

static void aim(struct probe *probe, const struct mfl_submap *query, const struct mfl_window *window, double yaw_rad,
                bool coarse)
{
    size_t stride = coarse ? (query->points.count + COARSE_POINTS - 1) / COARSE_POINTS : 1;
    float noise_ut2 = (float)(query->noise_ut2 * (coarse ? 2 : 1));
    probe->offsets_ut2[0] = probe->offsets_ut2[1] = (float)square(coarse ? COARSE_OFFSET_UT : OFFSET_UT);
    probe->offsets_ut2[2] = (float)square(fmax(OFFSET_UT, window->level_ut));
    probe->tempering = (float)((double)stride * INDEPENDENT / sqrt((double)query->points.count));
    probe->bounds = nowhere;
    probe->count = 0;
    for (size_t i = 0; i < query->points.count; i += stride) {
        const struct mfl_bin *point = &query->points.items[i];
        struct vec3 place_m = mfl_yawed(point->position_m, yaw_rad), field_ut = mfl_yawed(point->field_ut, yaw_rad);
        struct vec3 at = vec3_scale(vec3_sub(place_m, probe->reference->corner_m), 1 / CELL_M);
        double apart = student_term((float)square(vec3_distance(point->field_ut, query->mean_ut)),
                                    (float)query->variance_ut2 + noise_ut2);
        probe->bounds = widened(probe->bounds, place_m);
        probe->points[probe->count++] =
            (struct probe_point){(float)at.x,
                                 (float)at.y,
                                 (float)(1.5 * log(apart)),
                                 {(float)field_ut.x, (float)field_ut.y, (float)field_ut.z, -noise_ut2}};
    }
}

static bool look_up(const struct mfl_submap *submap, float column, float row, mfl_cell *out)
{
    if (!(column >= 0 && row >= 0 && column < (float)(submap->columns - 1) && row < (float)(submap->rows - 1)))
        return false;
    const mfl_cell *a = &submap->cells[(int)row * submap->columns + (int)column], *b = a + submap->columns;
    float u = column - (float)(int)column, v = row - (float)(int)row;
    mfl_cell low = a[0] + u * (a[1] - a[0]), high = b[0] + u * (b[1] - b[0]);
    *out = low + v * (high - low);
    return !isnan((*out)[VARIANCE]);
}

static double log_ratio_at(const struct probe *probe, struct vec3 shift_m)
{
    mfl_cell errors[MOST_POINTS], offsets_ut = {0};
    float columns = (float)(shift_m.x / CELL_M), rows = (float)(shift_m.y / CELL_M), weight = 0;
    double sum = 0, cost = 0, product = 1;
    size_t count = 0;
    for (const struct probe_point *point = probe->points; point < probe->points + probe->count; point++) {
        mfl_cell cell;
        if (!look_up(probe->reference, point->column + columns, point->row + rows, &cell))
            continue;
        errors[count] = cell - point->reading;
        float share = probe->tempering / errors[count][VARIANCE];
        offsets_ut += share * errors[count++];
        weight += share;
        sum += point->apart;
    }
    if (count < LEAST_POINTS)
        return 0;
    for (int axis = 0; axis < 3; axis++) {
        offsets_ut[axis] /= weight + 1 / probe->offsets_ut2[axis];
        cost += offsets_ut[axis] * offsets_ut[axis] / probe->offsets_ut2[axis] / 2;
    }
    for (size_t i = 0; i < count; i++) {
        mfl_cell left = errors[i] - offsets_ut;
        left *= left;
        product *= student_term(left[0] + left[1] + left[2], errors[i][VARIANCE]);
        if (i % TERMS_PER_LOGARITHM == TERMS_PER_LOGARITHM - 1 || i + 1 == count) {
            sum -= 1.5 * log(product);
            product = 1;
        }
    }
    return probe->tempering * sum - cost;
}

/* ---- Searching */

/* The inverse of a covariance's Cholesky factor. */
static struct mat3 whitening_of(struct mat3 covariance)
{
    struct mat3 factor = {0};
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j <= i; j++) {
            double rest = covariance.m[i][j] - vec3_dot(vec3_from(factor.m[i]), vec3_from(factor.m[j]));
            factor.m[i][j] = i == j ? sqrt(rest) : rest / factor.m[j][j];
        }
    }
    return mat3_inverse(&factor);
}

/* The mean and covariance of the likelihood around a coarse pose. */
static struct mfl_match refined(struct probe *probe, const struct mfl_submap *query, const struct mfl_window *window,
                                struct mfl_pose2 coarse)
{
    enum { SIDE = 2 * FINE_STEPS + 1, COUNT = SIDE * SIDE * (FINE_STEPS + 1) };
    struct vec3 offsets[COUNT], mean = {0};
    double log_ratios[COUNT], best = -INFINITY, total = 0;
    for (int n = 0; n < COUNT; n++) {
        int row = n / SIDE % SIDE, turn = n / (SIDE * SIDE);
        offsets[n] = (struct vec3){(n % SIDE - FINE_STEPS) * FINE_M, (row - FINE_STEPS) * FINE_M,
                                   (turn - FINE_STEPS / 2.0) * FINE_RAD};
        if (n % (SIDE * SIDE) == 0)
            aim(probe, query, window, coarse.yaw_rad + offsets[n].z, false);
        best = fmax(best, log_ratios[n] = log_ratio_at(probe, vec3_add(coarse.position_m, offsets[n])));
    }
    for (int n = 0; n < COUNT; n++) {
        total += log_ratios[n] = exp(log_ratios[n] - best);
        mean = vec3_add_scaled(mean, offsets[n], log_ratios[n]);
    }
    mean = vec3_scale(mean, 1 / total);
    struct mat3 covariance = {{{square(LEAST_SIGMA_M)}, {0, square(LEAST_SIGMA_M)}, {0, 0, square(LEAST_SIGMA_RAD)}}};
    for (int n = 0; n < COUNT; n++)
        for (int i = 0; i < 9; i++)
            covariance.m[i / 3][i % 3] += log_ratios[n] / total * vec3_at(vec3_sub(offsets[n], mean), i / 3) *
                                          vec3_at(vec3_sub(offsets[n], mean), i % 3);
    return (struct mfl_match){{vec3_add(coarse.position_m, (struct vec3){mean.x, mean.y}), coarse.yaw_rad + mean.z},
                              whitening_of(covariance),
                              best};
}

static void scan(const struct probe *probe, const struct mfl_window *window, double yaw_rad, mfl_match_list *found)
{
    const struct mfl_submap *reference = probe->reference;
    struct mfl_box own = probe->bounds;
    struct vec3 centre_m = window->centre.position_m, low_m = vec3_sub(reference->corner_m, own.high_m);
    struct vec3 high_m = vec3_sub(
        vec3_add_scaled(reference->corner_m, (struct vec3){reference->columns, reference->rows}, CELL_M), own.low_m);
    long left = lround(fmax(low_m.x, centre_m.x - window->radius_m) / CELL_M),
         right = lround(fmin(high_m.x, centre_m.x + window->radius_m) / CELL_M);
    long bottom = lround(fmax(low_m.y, centre_m.y - window->radius_m) / CELL_M),
         top = lround(fmin(high_m.y, centre_m.y + window->radius_m) / CELL_M);
    for (long row = bottom; row <= top; row++) {
        for (long column = left; column <= right; column++) {
            struct vec3 shift_m = {(double)column * CELL_M, (double)row * CELL_M};
            double log_ratio = log_ratio_at(probe, shift_m);
            if (log_ratio > LEAST_LOG_RATIO)
                *MFL_PUSH(found) = (struct mfl_match){{shift_m, yaw_rad}, .log_ratio = log_ratio};
        }
    }
}

static bool is_apart(const mfl_match_list *matches, struct mfl_pose2 pose)
{
    for (size_t i = 0; i < matches->count; i++)
        if (vec3_distance(matches->items[i].pose.position_m, pose.position_m) < APART_M)
            return false;
    return true;
}

mfl_match_list mfl_submaps_match(const struct mfl_submap *reference, const struct mfl_submap *query,
                                 const struct mfl_window *window)
{
    mfl_match_list coarse = {0}, matches = {0};
    struct probe probe = {reference};
    int turns = (int)lround(window->yaw_rad / COARSE_RAD);
    for (int turn = -turns; turn <= turns; turn++) {
        aim(&probe, query, window, window->centre.yaw_rad + turn * COARSE_RAD, true);
        scan(&probe, window, window->centre.yaw_rad + turn * COARSE_RAD, &coarse);
    }
    for (int tries = 0; tries < MOST_MATCHES; tries++) {
        struct mfl_match *best = NULL;
        MFL_EACH (match, &coarse)
            if (match->log_ratio > (best ? best->log_ratio : 0) && is_apart(&matches, match->pose))
                best = match;
        if (!best)
            break;
        struct mfl_match match = refined(&probe, query, window, best->pose);
        best->log_ratio = 0;
        if (match.log_ratio > LEAST_LOG_RATIO && is_apart(&matches, match.pose))
            *MFL_PUSH(&matches) = match;
    }
    free(coarse.items);
    return matches;
}
