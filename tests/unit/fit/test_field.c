/* The fitted field against a dense Gaussian process, and against physics. The site spans nine tiles. */
#include <lapacke.h>

#include "proto/base/random.h"
#include "tests/unit/fit/fitted.h"

enum { SIDE = 19, POINTS = SIDE * SIDE, SIZE = 3 * POINTS, SOURCES = 60, PROBES = 200 };
#define STEP_M 0.25
#define NOISE_UT 0.1
#define TILE_M (0.125 * MFL_TILE_CELLS)

static const struct mfl_gp_prior prior = {{{4, 0.7}, {1, 1.2}}, NOISE_UT, 0.001};
static struct mfl_survey survey;
static struct mfl_map *map;

/* Of dipoles under the floor. */
static struct vec3 true_field_ut(struct vec3 place_m)
{
    struct mfl_random random = {1};
    struct vec3 sum_ut = {0, 20, -40};
    for (int k = 0; k < SOURCES; k++) {
        double draws[6];
        for (int i = 0; i < 6; i++)
            draws[i] = mfl_random_uniform(&random, -1, 1);
        struct vec3 d =
            vec3_sub(place_m, (struct vec3){1 + 3.5 * draws[0], 1 + 3.5 * draws[1], -0.85 + 0.1 * draws[2]});
        struct vec3 moment = vec3_scale(vec3_from(draws + 3), 2.5);
        double r = vec3_norm(d);
        sum_ut =
            vec3_add_scaled(sum_ut, vec3_sub(vec3_scale(d, 3 * vec3_dot(moment, d) / (r * r)), moment), pow(r, -3));
    }
    return sum_ut;
}

static int set_up(void **state)
{
    (void)state;
    struct mfl_random random = {2};
    for (int row = 0; row < SIDE; row++) {
        for (int column = 0; column < SIDE; column++) {
            struct vec3 place_m = {column * STEP_M - 1.25, row * STEP_M - 1.25, 0};
            double noise[3];
            for (int axis = 0; axis < 3; axis++)
                noise[axis] = mfl_random_normal(&random);
            add_point(&survey, place_m, vec3_add_scaled(true_field_ut(place_m), vec3_from(noise), NOISE_UT));
        }
    }
    map = fitted(&survey, prior, NULL);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    mfl_map_release(&map);
    mfl_survey_free(&survey);
    return 0;
}

static struct vec3 probe(int index, double z_m)
{
    return (struct vec3){-1 + 4 * fmod(index * 0.7548777, 1), -1 + 4 * fmod(index * 0.5698403, 1), z_m};
}

static struct vec3 along(int axis, double length_m)
{
    return (struct vec3){length_m * (axis == 0), length_m * (axis == 1), length_m * (axis == 2)};
}

/* As docs/mapping.md states it. */
static double potential_covariance(struct vec3 p, struct vec3 q)
{
    double under_m = sqrt(3) * prior.scales[0].length_m, around_m = sqrt(3) * prior.scales[1].length_m;
    return square(prior.scales[0].sigma_ut) * pow(under_m, 3) /
               vec3_distance(p, (struct vec3){q.x, q.y, -q.z - under_m}) +
           square(prior.scales[1].sigma_ut) * pow(around_m, 3) / hypot(vec3_distance(p, q), around_m);
}

/* By numerical differentiation, so that it shares no formula with the code under test. */
static double field_covariance(struct vec3 p, int a, struct vec3 q, int b)
{
    const double h_m = 1e-3;
    double sum = 0;
    for (int i = -1; i <= 1; i += 2)
        for (int j = -1; j <= 1; j += 2)
            sum += i * j * potential_covariance(vec3_add(p, along(a, i * h_m)), vec3_add(q, along(b, j * h_m)));
    return sum / square(2 * h_m) + (a == b) * square(100);
}

static void agrees_with_a_dense_gaussian_process(void **state)
{
    (void)state;
    const struct mfl_point *points = survey.points.items;
    double *matrix = mfl_alloc((size_t)SIZE * SIZE, sizeof *matrix), weights[SIZE], column[SIZE];
    for (int j = 0; j < SIZE; j++) {
        weights[j] = vec3_at(points[j / 3].field_ut, j % 3);
        for (int i = j; i < SIZE; i++)
            matrix[j * SIZE + i] = field_covariance(points[i / 3].position_m, i % 3, points[j / 3].position_m, j % 3) +
                                   (i == j) * square(NOISE_UT);
    }
    assert_int_equal(LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', SIZE, 1, matrix, SIZE, weights, SIZE), 0);
    double apart_ut2 = 0, exact_ut2 = 0, claimed_ut2 = 0;
    for (int k = 0; k < 3 * PROBES; k += 4) {
        struct vec3 place_m = probe(k / 3, 0);
        struct mfl_field field = field_at(map, place_m);
        double mean_ut = 0, variance_ut2 = field_covariance(place_m, k % 3, place_m, k % 3);
        for (int i = 0; i < SIZE; i++) {
            column[i] = field_covariance(points[i / 3].position_m, i % 3, place_m, k % 3);
            mean_ut += column[i] * weights[i];
        }
        LAPACKE_dtrtrs_work(LAPACK_COL_MAJOR, 'L', 'N', 'N', SIZE, 1, matrix, SIZE, column, SIZE);
        for (int i = 0; i < SIZE; i++)
            variance_ut2 -= square(column[i]);
        apart_ut2 += square(vec3_at(field.field_ut, k % 3) - mean_ut) / (0.75 * PROBES);
        exact_ut2 += variance_ut2;
        claimed_ut2 += square(field.sigma_ut);
    }
    free(matrix);
    assert_near(sqrt(apart_ut2), 0, 0.4 * NOISE_UT);
    assert_near(sqrt(claimed_ut2 / exact_ut2), 1, 0.25);
}

static void has_next_to_no_curl_or_divergence(void **state)
{
    (void)state;
    double curl2 = 0, divergence2 = 0, gradient2 = 0;
    for (int k = 0; k < PROBES; k++) {
        double g[3][3]; /* Central differences over whole cells, which a trilinear cell alone cannot give. */
        for (int b = 0; b < 3; b++) {
            struct vec3 change_ut = vec3_sub(field_at(map, vec3_add(probe(k, 0), along(b, 0.12))).field_ut,
                                             field_at(map, vec3_sub(probe(k, 0), along(b, 0.12))).field_ut);
            for (int a = 0; a < 3; a++)
                gradient2 += square(g[a][b] = vec3_at(change_ut, a));
        }
        curl2 += square(g[0][1] - g[1][0]) + square(g[0][2] - g[2][0]) + square(g[1][2] - g[2][1]);
        divergence2 += square(g[0][0] + g[1][1] + g[2][2]);
    }
    assert_near(sqrt(curl2 / gradient2), 0, 0.06);
    assert_near(sqrt(divergence2 / gradient2), 0, 0.1);
}

static struct vec3 error_ut(struct vec3 place_m)
{
    return vec3_sub(field_at(map, place_m).field_ut, true_field_ut(place_m));
}

/* Over one cell that straddles the line x = line_m, or y = line_m: how much the map's error changes. */
static double error_step_ut(int axis, double line_m)
{
    double sum_ut2 = 0;
    for (int k = 0; k < PROBES; k++) {
        struct vec3 on_m = vec3_add(along(axis, line_m), along(1 - axis, probe(k, 0).x));
        sum_ut2 += square(
            vec3_distance(error_ut(vec3_add(on_m, along(axis, 0.125))), error_ut(vec3_sub(on_m, along(axis, 0.125)))));
        assert_near(
            vec3_distance(error_ut(vec3_add(on_m, along(axis, 1e-6))), error_ut(vec3_sub(on_m, along(axis, 1e-6)))), 0,
            1e-3);
    }
    return sqrt(sum_ut2 / PROBES);
}

static void has_no_step_at_a_seam(void **state)
{
    (void)state;
    double at_seams_ut = 0, within_ut = 0;
    for (int k = 0; k < 4; k++) {
        at_seams_ut += error_step_ut(k & 1, (k >> 1) * TILE_M);
        within_ut += error_step_ut(k & 1, (k >> 1) * TILE_M - TILE_M / 2 + 0.25);
    }
    assert_true(at_seams_ut < 1.3 * within_ut);
}

static void foretells_the_field_above_and_below_the_sensors(void **state)
{
    (void)state;
    for (int side = -1; side <= 1; side += 2) {
        double error_ut2 = 0, change_ut2 = 0;
        for (int k = 0; k < PROBES; k++) {
            struct vec3 place_m = probe(k, side * 0.1);
            error_ut2 += square(vec3_norm(error_ut(place_m)));
            change_ut2 += square(vec3_distance(true_field_ut(place_m), true_field_ut(probe(k, 0))));
        }
        assert_near(sqrt(error_ut2 / change_ut2), 0, 0.3);
    }
}

static void grows_unsure_beyond_the_survey_and_then_ends(void **state)
{
    (void)state;
    const double edge_m = (SIDE - 1) * STEP_M - 1.25;
    double error_ut2 = 0, sigma_ut2 = 0;
    struct mfl_field unknown;
    for (int k = 0; k < PROBES; k++) {
        struct vec3 outside_m = {edge_m + 0.5, probe(k, 0).y, 0};
        double sigma_ut = field_at(map, outside_m).sigma_ut;
        assert_true(sigma_ut > 4 * field_at(map, (struct vec3){edge_m - 0.5, outside_m.y, 0}).sigma_ut);
        error_ut2 += square(vec3_norm(error_ut(outside_m))) / 3;
        sigma_ut2 += square(sigma_ut);
        assert_false(mfl_map_field(map, (struct vec3){edge_m + 1.5, outside_m.y, 0}, &unknown));
        assert_false(mfl_map_field(map, probe(k, 0.3), &unknown));
    }
    assert_near(log2(sqrt(error_ut2 / sigma_ut2)), 0, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_dense_gaussian_process),
        cmocka_unit_test(has_next_to_no_curl_or_divergence),
        cmocka_unit_test(has_no_step_at_a_seam),
        cmocka_unit_test(foretells_the_field_above_and_below_the_sensors),
        cmocka_unit_test(grows_unsure_beyond_the_survey_and_then_ends),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
