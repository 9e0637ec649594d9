/* A sensor's hard and soft iron, from readings whose true field a map gives. */
#include "maps/fit/learn/learn.h"

#include <lapacke.h>

#include "maps/fit/algebra/principal.h"
#include "proto/base/statistics.h"

#define STEP_M 0.01       /* A robot that has moved less meets the same error of the map again. */
#define ARM_M 0.3         /* At which a turn counts as a move. */
#define INDEPENDENT_M 0.5 /* Readings this far apart share none of it. */
#define MOST_RUNS 3000
#define CLOCK_RUNS 300
#define CLOCK_SHARE 0.9
#define ROUNDS 12
#define LEAST_SIGMA_UT 1e-3
/* The map's error flattens a fitted gain by the square of its share in the field's variation: 1 % at this ratio. */
#define VARIATION_FOR_GAIN 10
/* Both axes of a turn are flattened alike, and they matter most, so they may pass with less. */
#define VARIATION_FOR_TURN 4
#define VARIATION_FOR_SIGN 1
#define SIGMA_PER_MEDIAN_LENGTH 0.65 /* For three normal errors. */
#define REJECTED_SIGMAS 6

/* ---- Readings beside the map */

struct run {
    size_t first, end;
};

/* Runs of frames over which one sensor is compared with the map. */
struct comparison {
    const struct mfl_survey *survey;
    const struct mfl_map *map;
    size_t sensor;
    MFL_ARRAY(struct run) runs;
    double path_m;
};

/* In the body frame. */
struct pairs {
    struct vec3 *read_ut, *mapped_ut;
    size_t count;
};

/* False where there is no reading, pose or mapped field. */
static bool look_up(const struct comparison *comparison, size_t frame, double offset_s, struct transform *body,
                    struct vec3 *mapped_ut)
{
    const struct mfl_survey_log *log = comparison->survey->logs.items;
    double t_s = log->times_s.items[frame] - log->corrections[comparison->sensor].delay_s - offset_s;
    struct vec3 arm_m = comparison->survey->rig.sensors[comparison->sensor].position_m;
    struct mfl_field field;
    if (isnan(mfl_survey_reading(comparison->survey, log, frame, comparison->sensor).x) ||
        !mfl_trajectory_at(&log->trajectory, t_s, body) ||
        !mfl_map_field(comparison->map, transform_point(*body, arm_m), &field))
        return false;
    *mapped_ut = quat_rotate(quat_inverse(body->attitude), field.field_ut);
    return true;
}

/* At most so many runs, spread over the drive. Screened readings are averaged over a segment's length. Others may hold
 * spikes, and are taken singly. Release with free(runs.items). */
static struct comparison choose_runs(const struct mfl_survey *survey, size_t sensor, const struct mfl_map *map,
                                     size_t most)
{
    const struct mfl_survey_log *log = survey->logs.items;
    struct comparison chosen = {survey, map, sensor};
    struct transform body, last = {{INFINITY}, QUAT_IDENTITY};
    struct vec3 mapped_ut;
    for (size_t frame = 0; frame < log->times_s.count; frame++) {
        if (!look_up(&chosen, frame, 0, &body, &mapped_ut))
            continue;
        struct quat turn = quat_mul(quat_inverse(last.attitude), body.attitude);
        double step_m = fmax(vec3_distance(last.position_m, body.position_m),
                             2 * ARM_M * vec3_norm((struct vec3){turn.x, turn.y, turn.z}));
        if (step_m >= (survey->uncalibrated ? STEP_M : MFL_SEGMENT_M)) {
            *MFL_PUSH(&chosen.runs) = (struct run){frame, frame + 1};
            chosen.path_m += fmin(step_m, INDEPENDENT_M);
            last = body;
        } else if (chosen.runs.count && !survey->uncalibrated) {
            chosen.runs.items[chosen.runs.count - 1].end = frame + 1;
        }
    }
    for (size_t i = 0; chosen.runs.count > most && i < most; i++)
        chosen.runs.items[i] = chosen.runs.items[i * chosen.runs.count / most];
    chosen.runs.count = MFL_MIN(chosen.runs.count, most);
    return chosen;
}

/* Release with free(read_ut). */
static struct pairs pair_up(const struct comparison *comparison, double offset_s)
{
    const struct mfl_survey_log *log = comparison->survey->logs.items;
    const struct mfl_correction *correction = &log->corrections[comparison->sensor];
    struct pairs pairs = {mfl_alloc(2 * comparison->runs.count + 1, sizeof(struct vec3))};
    pairs.mapped_ut = pairs.read_ut + comparison->runs.count;
    MFL_EACH (run, &comparison->runs) {
        struct vec3 read_sum_ut = {0}, mapped_sum_ut = {0}, mapped_ut;
        struct transform body;
        double count = 0;
        for (size_t frame = run->first; frame < run->end; frame++) {
            if (!look_up(comparison, frame, offset_s, &body, &mapped_ut))
                continue;
            read_sum_ut = vec3_add(read_sum_ut, mfl_survey_reading(comparison->survey, log, frame, comparison->sensor));
            mapped_sum_ut = vec3_add(mapped_sum_ut, mapped_ut);
            count++;
        }
        if (count == 0)
            continue;
        pairs.mapped_ut[pairs.count] = vec3_scale(mapped_sum_ut, 1 / count);
        pairs.read_ut[pairs.count++] =
            vec3_sub(mat3_apply(&correction->gain, vec3_scale(read_sum_ut, 1 / count)), correction->bias_ut);
    }
    return pairs;
}

/* ---- The fit */

/* read = at_mean + sum over k of slopes[k] * (mapped - mean) . direction k */
struct response {
    struct vec3 mean_ut, at_mean_ut, slopes[3];
    struct mfl_principal_axes variation;
    double sigma_ut;
};

static struct vec3 terms_of(const struct response *response, struct vec3 mapped_ut)
{
    return mat3_apply(&response->variation.directions, vec3_sub(mapped_ut, response->mean_ut));
}

/* Sets the response's sigma, and returns the square of the errors' lower quartile. */
static double find_errors(const struct pairs *pairs, struct response *response, double *errors_ut2)
{
    double *ranked_ut2 = mfl_alloc(pairs->count, sizeof *ranked_ut2);
    for (size_t i = 0; i < pairs->count; i++) {
        struct vec3 terms = terms_of(response, pairs->mapped_ut[i]), foretold_ut = response->at_mean_ut;
        for (int k = 0; k < 3; k++)
            foretold_ut = vec3_add_scaled(foretold_ut, response->slopes[k], vec3_at(terms, k));
        ranked_ut2[i] = errors_ut2[i] = square(vec3_distance(pairs->read_ut[i], foretold_ut));
    }
    response->sigma_ut = SIGMA_PER_MEDIAN_LENGTH * sqrt(mfl_median(ranked_ut2, pairs->count));
    double quartile_ut2 = ranked_ut2[pairs->count / 4];
    free(ranked_ut2);
    return quartile_ut2;
}

/* One round of reweighted least squares. The loss gives up on large errors, so that neither spikes nor a field that
 * has changed over most of the drive decide. `firmness` is how much the present gain weighs, in pairs times uT^2. */
static bool refit(const struct pairs *pairs, const double *errors_ut2, double scale_ut2, double firmness,
                  struct response *response)
{
    double normal[4][4] = {0}, right[3][4] = {0};
    for (size_t i = 0; i < pairs->count; i++) {
        struct vec3 p = terms_of(response, pairs->mapped_ut[i]);
        const double terms[4] = {p.x, p.y, p.z, 1}, weight = 1 / square(1 + errors_ut2[i] / scale_ut2);
        for (int a = 0; a < 4; a++) {
            for (int b = 0; b < 4; b++)
                normal[a][b] += weight * terms[a] * terms[b];
            for (int axis = 0; axis < 3; axis++)
                right[axis][a] += weight * terms[a] * vec3_at(pairs->read_ut[i], axis);
        }
    }
    for (int k = 0; k < 3; k++) {
        normal[k][k] += firmness;
        for (int axis = 0; axis < 3; axis++)
            right[axis][k] += firmness * response->variation.directions.m[k][axis];
    }
    if (LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', 4, 3, (double *)normal, 4, (double *)right, 4) != 0)
        return false;
    for (int k = 0; k < 4; k++)
        *(k < 3 ? &response->slopes[k] : &response->at_mean_ut) = (struct vec3){right[0][k], right[1][k], right[2][k]};
    return true;
}

/* Starts from a sensor that reads what the map says. */
static bool fit_response(const struct pairs *pairs, double noise_ut, double firmness, struct response *response)
{
    response->variation = mfl_principal_axes_of_points(pairs->mapped_ut, pairs->count, &response->mean_ut);
    response->at_mean_ut = response->mean_ut;
    for (int k = 0; k < 3; k++)
        response->slopes[k] = vec3_from(response->variation.directions.m[k]);
    double *errors_ut2 = mfl_alloc(pairs->count, sizeof *errors_ut2);
    double quartile_ut2 = find_errors(pairs, response, errors_ut2);
    bool solved = true;
    for (int round = 0; round < ROUNDS && solved; round++) {
        solved = refit(pairs, errors_ut2, 2 * quartile_ut2 + square(noise_ut), firmness, response);
        quartile_ut2 = find_errors(pairs, response, errors_ut2);
    }
    free(errors_ut2);
    return solved;
}

/* How far the readings moved along one direction of the true field, over their misfit. */
static double variation_ratio(const struct response *response, int k)
{
    return response->variation.sizes[k] * vec3_norm(response->slopes[k]) / fmax(response->sigma_ut, 1e-9);
}

/* Replaces the slopes that the drive does not show, and returns how many it does. */
static int settle_slopes(struct response *response)
{
    struct vec3 *slopes = response->slopes;
    if (!(fmin(variation_ratio(response, 0), variation_ratio(response, 1)) >= VARIATION_FOR_TURN)) {
        for (int k = 0; k < 3; k++)
            slopes[k] = vec3_from(response->variation.directions.m[k]);
        return 0;
    }
    if (variation_ratio(response, 2) >= VARIATION_FOR_GAIN)
        return 3;
    /* The third axis is taken to be square to the others, with their mean gain. It may be mirrored. */
    struct vec3 normal = vec3_cross(slopes[0], slopes[1]);
    bool mirrored = variation_ratio(response, 2) >= VARIATION_FOR_SIGN && vec3_dot(normal, slopes[2]) < 0;
    slopes[2] = vec3_scale(normal, (mirrored ? -1 : 1) / sqrt(vec3_norm(normal)));
    return 2;
}

static double measure_misfit_ut(const struct pairs *pairs, struct mfl_sensor_fit *fit)
{
    double *lengths_ut = mfl_alloc(pairs->count, sizeof *lengths_ut);
    for (size_t i = 0; i < pairs->count; i++) {
        struct vec3 field_ut = mat3_apply(&fit->matrix, vec3_sub(pairs->read_ut[i], fit->centre_ut));
        double length_ut = vec3_distance(field_ut, pairs->mapped_ut[i]);
        lengths_ut[i] = isnan(length_ut) ? INFINITY : length_ut;
    }
    double sigma_ut = SIGMA_PER_MEDIAN_LENGTH * mfl_median(lengths_ut, pairs->count);
    for (size_t i = 0; i < pairs->count; i++)
        fit->rejected += lengths_ut[i] > REJECTED_SIGMAS * sigma_ut;
    free(lengths_ut);
    return sigma_ut;
}

static struct mfl_sensor_fit fit_at(const struct comparison *comparison, double offset_s, double gain_sigma)
{
    struct pairs pairs = pair_up(comparison, offset_s);
    struct mfl_sensor_fit fit = {.matrix = MAT3_IDENTITY, .readings = pairs.count, .misfit_ut = INFINITY};
    /* Readings of any size have no known noise. */
    double noise_ut = isinf(gain_sigma) ? LEAST_SIGMA_UT : mfl_map_traits(comparison->map)->noise_ut;
    double pairs_per_error = (double)pairs.count * INDEPENDENT_M / fmax(comparison->path_m, STEP_M);
    double firmness = pairs_per_error * square(noise_ut / gain_sigma) + square(LEAST_SIGMA_UT);
    struct response response;
    if (pairs.count >= (isinf(gain_sigma) ? MFL_FEWEST_READINGS : 1) &&
        fit_response(&pairs, noise_ut, firmness, &response)) {
        fit.determined_axes = isinf(gain_sigma) ? settle_slopes(&response) : 3;
        fit.unseen_axis = vec3_from(response.variation.directions.m[2]);
        struct mat3 slopes;
        for (int i = 0; i < 9; i++)
            slopes.m[i / 3][i % 3] = vec3_at(response.slopes[i % 3], i / 3);
        struct mat3 distortion = mat3_mul(&slopes, &response.variation.directions);
        fit.matrix = mat3_inverse(&distortion);
        fit.centre_ut = vec3_sub(response.at_mean_ut, mat3_apply(&distortion, response.mean_ut));
        fit.misfit_before_ut = measure_misfit_ut(&pairs, &(struct mfl_sensor_fit){.matrix = MAT3_IDENTITY});
        fit.misfit_ut = measure_misfit_ut(&pairs, &fit);
    }
    free(pairs.read_ut);
    return fit;
}

struct mfl_sensor_fit mfl_sensor_fit_to_map(const struct mfl_survey *survey, size_t sensor, const struct mfl_map *map,
                                            double gain_sigma)
{
    struct comparison comparison = choose_runs(survey, sensor, map, MOST_RUNS);
    struct mfl_sensor_fit fit = fit_at(&comparison, 0, gain_sigma);
    free(comparison.runs.items);
    return fit;
}

static double misfit_at_ut(const void *comparison, double offset_s)
{
    return fit_at(comparison, offset_s, INFINITY).misfit_ut;
}

double mfl_sensor_delay_on_map_s(const struct mfl_survey *survey, size_t sensor, const struct mfl_map *map)
{
    struct comparison comparison = choose_runs(survey, sensor, map, CLOCK_RUNS);
    double offset_s = mfl_clock_search_s(misfit_at_ut, &comparison, CLOCK_SHARE);
    free(comparison.runs.items);
    return offset_s;
}
