#include "client/mflctl/rig/calibrate/matching.h"

#include "maps/fit/algebra/dense.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"

/* The map's error flattens a fitted gain by the square of its share in the field's variation: 1 % at this ratio. */
#define VARIATION_FOR_GAIN 10
/* Both axes of a turn are flattened alike, and they matter most, so they may pass with less. */
#define VARIATION_FOR_TURN 4
#define VARIATION_FOR_SIGN 1
#define SIGMA_PER_MEDIAN_LENGTH 0.65 /* For three normal errors. */
#define REJECTED_SIGMAS 6

/* read = at_mean + sum over k of slopes[k] * (true - mean) . direction k */
struct response {
    struct vec3 mean_ut, at_mean_ut, slopes[3];
    struct mfl_principal_axes variation;
    double sigma_ut;
};

static struct response fit_response(const struct field_pairs *pairs)
{
    struct response response = {0};
    response.variation = mfl_principal_axes_of_points(pairs->true_ut, pairs->count, &response.mean_ut);
    struct mfl_regression_row *rows = mfl_alloc(pairs->count, sizeof *rows);
    struct mfl_regression fits[3];
    for (int axis = 0; axis < 3; axis++) {
        for (size_t i = 0; i < pairs->count; i++) {
            struct vec3 p = mat3_apply(&response.variation.directions, vec3_sub(pairs->true_ut[i], response.mean_ut));
            rows[i] = (struct mfl_regression_row){{p.x, p.y, p.z, 1}, vec3_at(pairs->read_ut[i], axis)};
        }
        fits[axis] = mfl_regression_fit(rows, pairs->count, 4);
        response.sigma_ut = hypot(response.sigma_ut, fits[axis].sigma / sqrt(3));
    }
    for (int k = 0; k < 4; k++)
        *(k < 3 ? &response.slopes[k] : &response.at_mean_ut) =
            (struct vec3){fits[0].coefficients[k], fits[1].coefficients[k], fits[2].coefficients[k]};
    free(rows);
    return response;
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

static double measure_misfit_ut(const struct field_pairs *pairs, struct correction *correction)
{
    double *lengths_ut = mfl_alloc(pairs->count, sizeof *lengths_ut);
    for (size_t i = 0; i < pairs->count; i++) {
        struct vec3 field_ut = mat3_apply(&correction->matrix, vec3_sub(pairs->read_ut[i], correction->centre_ut));
        double length_ut = vec3_distance(field_ut, pairs->true_ut[i]);
        lengths_ut[i] = isnan(length_ut) ? INFINITY : length_ut;
    }
    double sigma_ut = SIGMA_PER_MEDIAN_LENGTH * mfl_median(lengths_ut, pairs->count);
    for (size_t i = 0; i < pairs->count; i++)
        correction->rejected += lengths_ut[i] > REJECTED_SIGMAS * sigma_ut;
    free(lengths_ut);
    return sigma_ut;
}

struct matching match_fields(const struct field_pairs *pairs)
{
    struct response response = fit_response(pairs);
    struct correction correction = {.readings = pairs->count,
                                    .determined_axes = settle_slopes(&response),
                                    .unseen_axis = vec3_from(response.variation.directions.m[2])};
    struct mat3 slopes;
    for (int i = 0; i < 9; i++)
        slopes.m[i / 3][i % 3] = vec3_at(response.slopes[i % 3], i / 3);
    struct mat3 distortion = mat3_mul(&slopes, &response.variation.directions);
    correction.matrix = mat3_inverse(&distortion);
    correction.centre_ut = vec3_sub(response.at_mean_ut, mat3_apply(&distortion, response.mean_ut));
    double misfit_ut = measure_misfit_ut(pairs, &correction);
    return (struct matching){correction, measure_misfit_ut(pairs, &(struct correction){.matrix = MAT3_IDENTITY}),
                             misfit_ut};
}
