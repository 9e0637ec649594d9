#include "maps/fit/slam/match.h"

#define POINT_M 0.2 /* Between those that are kept. */
#define MOST_POINTS 80
#define CELL_M 0.15
#define REACH_M 0.75
#define KNOWN_SHARE 0.6 /* Of the prior's variance, beyond which a cell says nothing. */
#define LEAST_POINTS 5
#define FREEDOM 6       /* Of Student's law. */
#define OFFSET_UT 0.5   /* That two passes may differ by all along, from bias and tilt. */
#define INDEPENDENT 1.5 /* Times its root: what a number of points is worth, since neighbours err alike. */

#define COARSE_POINTS 20
#define COARSE_RAD 0.08
#define COARSE_OFFSET_UT 1.0
#define FINE_M 0.06
#define FINE_RAD 0.025
#define FINE_STEPS 4 /* Either way, and half as many in yaw. */
#define LEAST_EVIDENCE 2
#define MOST_MATCHES 4
#define APART_M 0.5 /* Between matches. */
#define LEAST_SIGMA_M 0.05
#define LEAST_SIGMA_RAD 0.03

/* ---- Submaps */

static void take_points(const struct mfl_graph *graph, struct mfl_submap *submap)
{
    const struct mfl_keyframe *keyframes = graph->keyframes.items;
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
        submap->cells[n].variance_ut2 = NAN;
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
            submap->cells[indices[i]] =
                (struct mfl_cell){{(float)field_ut.x, (float)field_ut.y, (float)field_ut.z},
                                  (float)(variances_ut2[i] * mfl_gp_roughness(&gp, places_m[i]))};
    }
    mfl_gp_free(&gp);
    free(variances_ut2);
    free(indices);
    free(places_m);
}

static struct mfl_box level_bounds(const struct mfl_bin *points, size_t count)
{
    struct mfl_box box = {{INFINITY, INFINITY}, {-INFINITY, -INFINITY}};
    for (const struct mfl_bin *point = points; point < points + count; point++)
        box = (struct mfl_box){{fmin(box.low_m.x, point->position_m.x), fmin(box.low_m.y, point->position_m.y)},
                               {fmax(box.high_m.x, point->position_m.x), fmax(box.high_m.y, point->position_m.y)}};
    return box;
}

void mfl_submap_build(const struct mfl_graph *graph, struct mfl_submap *submap)
{
    const struct mfl_bins *points = &submap->points;
    take_points(graph, submap);
    if (points->count < LEAST_POINTS)
        return;
    for (size_t i = 0; i < points->count; i++) {
        submap->mean_ut = vec3_add_scaled(submap->mean_ut, points->items[i].field_ut, 1 / (double)points->count);
        submap->radius_m = fmax(submap->radius_m, hypot(points->items[i].position_m.x, points->items[i].position_m.y));
    }
    for (size_t i = 0; i < points->count; i++)
        submap->variance_ut2 +=
            square(vec3_distance(points->items[i].field_ut, submap->mean_ut)) / 3 / (double)points->count;
    /* Its shape is bent by a few centimetres, which counts for more where the field is steeper. */
    const struct mfl_prior *prior = &graph->job->prior;
    submap->noise_ut2 = square(prior->stroke_ut) + square(prior->pass_ut) +
                        submap->variance_ut2 * square(LEAST_SIGMA_M / mfl_prior_length_m(prior));
    struct mfl_box box = mfl_box_grown(level_bounds(points->items, points->count), (struct vec3){REACH_M, REACH_M});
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
    struct mfl_bin points[MOST_POINTS];
    float apart[MOST_POINTS]; /* Each one's negative log-likelihood, if all that is known is the query's own spread. */
    float noise_ut2, offsets_ut2[3], tempering;
};

static float student(float error_ut2, float variance_ut2)
{
    return 1.5F * logf(variance_ut2) + (FREEDOM + 3) / 2.0F * logf(1 + error_ut2 / (FREEDOM * variance_ut2));
}

static void aim(struct probe *probe, const struct mfl_submap *query, const struct mfl_window *window, double yaw_rad,
                bool coarse)
{
    size_t stride = coarse ? (query->points.count + COARSE_POINTS - 1) / COARSE_POINTS : 1;
    probe->noise_ut2 = (float)(query->noise_ut2 * (coarse ? 2 : 1));
    probe->offsets_ut2[0] = probe->offsets_ut2[1] = (float)square(coarse ? COARSE_OFFSET_UT : OFFSET_UT);
    probe->offsets_ut2[2] = (float)square(fmax(OFFSET_UT, window->level_ut));
    probe->tempering = (float)((double)stride * INDEPENDENT / sqrt((double)query->points.count));
    probe->count = 0;
    for (size_t i = 0; i < query->points.count; i += stride, probe->count++) {
        const struct mfl_bin *point = &query->points.items[i];
        probe->points[probe->count].position_m = mfl_yawed(point->position_m, yaw_rad);
        probe->points[probe->count].field_ut = mfl_yawed(point->field_ut, yaw_rad);
        probe->apart[probe->count] = student((float)square(vec3_distance(point->field_ut, query->mean_ut)),
                                             (float)query->variance_ut2 + probe->noise_ut2);
    }
}

static bool look_up(const struct mfl_submap *submap, struct vec3 place_m, struct mfl_cell *out)
{
    float x = (float)((place_m.x - submap->corner_m.x) * (1 / CELL_M)),
          y = (float)((place_m.y - submap->corner_m.y) * (1 / CELL_M));
    if (!(x >= 0 && y >= 0 && x < (float)(submap->columns - 1) && y < (float)(submap->rows - 1)))
        return false;
    const struct mfl_cell *a = &submap->cells[(int)y * submap->columns + (int)x], *b = a + submap->columns;
    float u = x - (float)(int)x, v = y - (float)(int)y, w[4] = {(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v};
    out->variance_ut2 =
        w[0] * a[0].variance_ut2 + w[1] * a[1].variance_ut2 + w[2] * b[0].variance_ut2 + w[3] * b[1].variance_ut2;
    for (int i = 0; i < 3; i++)
        out->field_ut[i] =
            w[0] * a[0].field_ut[i] + w[1] * a[1].field_ut[i] + w[2] * b[0].field_ut[i] + w[3] * b[1].field_ut[i];
    return !isnan(out->variance_ut2);
}

static double evidence_at(const struct probe *probe, struct vec3 shift_m)
{
    struct mfl_cell errors[MOST_POINTS];
    float offsets_ut[3] = {0}, weight = 0, sum = 0;
    size_t count = 0;
    for (size_t i = 0; i < probe->count; i++) {
        struct mfl_cell *error = &errors[count];
        if (!look_up(probe->reference, vec3_add(probe->points[i].position_m, shift_m), error))
            continue;
        error->variance_ut2 += probe->noise_ut2;
        float share = probe->tempering / error->variance_ut2;
        for (int axis = 0; axis < 3; axis++) {
            error->field_ut[axis] -= (float)vec3_at(probe->points[i].field_ut, axis);
            offsets_ut[axis] += share * error->field_ut[axis];
        }
        weight += share;
        sum += probe->apart[i];
        count++;
    }
    if (count < LEAST_POINTS)
        return 0;
    float cost = 0;
    for (int axis = 0; axis < 3; axis++) {
        offsets_ut[axis] /= weight + 1 / probe->offsets_ut2[axis];
        cost += offsets_ut[axis] * offsets_ut[axis] / probe->offsets_ut2[axis] / 2;
    }
    for (const struct mfl_cell *error = errors; error < errors + count; error++) {
        float x = error->field_ut[0] - offsets_ut[0], y = error->field_ut[1] - offsets_ut[1],
              z = error->field_ut[2] - offsets_ut[2];
        sum -= student(x * x + y * y + z * z, error->variance_ut2);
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
    double evidences[COUNT], best = -INFINITY, total = 0;
    for (int n = 0; n < COUNT; n++) {
        int row = n / SIDE % SIDE, turn = n / (SIDE * SIDE);
        offsets[n] = (struct vec3){(n % SIDE - FINE_STEPS) * FINE_M, (row - FINE_STEPS) * FINE_M,
                                   (turn - FINE_STEPS / 2.0) * FINE_RAD};
        if (n % (SIDE * SIDE) == 0)
            aim(probe, query, window, coarse.yaw_rad + offsets[n].z, false);
        best = fmax(best, evidences[n] = evidence_at(probe, vec3_add(coarse.position_m, offsets[n])));
    }
    for (int n = 0; n < COUNT; n++) {
        total += evidences[n] = exp(evidences[n] - best);
        mean = vec3_add_scaled(mean, offsets[n], evidences[n]);
    }
    mean = vec3_scale(mean, 1 / total);
    struct mat3 covariance = {{{square(LEAST_SIGMA_M)}, {0, square(LEAST_SIGMA_M)}, {0, 0, square(LEAST_SIGMA_RAD)}}};
    for (int n = 0; n < COUNT; n++)
        for (int i = 0; i < 9; i++)
            covariance.m[i / 3][i % 3] += evidences[n] / total * vec3_at(vec3_sub(offsets[n], mean), i / 3) *
                                          vec3_at(vec3_sub(offsets[n], mean), i % 3);
    return (struct mfl_match){{vec3_add(coarse.position_m, (struct vec3){mean.x, mean.y}), coarse.yaw_rad + mean.z},
                              whitening_of(covariance),
                              best};
}

static void scan(const struct probe *probe, const struct mfl_window *window, double yaw_rad, mfl_match_list *found)
{
    const struct mfl_submap *reference = probe->reference;
    struct mfl_box own = level_bounds(probe->points, probe->count);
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
            double evidence = evidence_at(probe, shift_m);
            if (evidence > LEAST_EVIDENCE)
                *MFL_PUSH(found) = (struct mfl_match){{shift_m, yaw_rad}, .evidence = evidence};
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
            if (match->evidence > (best ? best->evidence : 0) && is_apart(&matches, match->pose))
                best = match;
        if (!best)
            break;
        struct mfl_match match = refined(&probe, query, window, best->pose);
        best->evidence = 0;
        if (match.evidence > LEAST_EVIDENCE && is_apart(&matches, match.pose))
            *MFL_PUSH(&matches) = match;
    }
    free(coarse.items);
    return matches;
}
