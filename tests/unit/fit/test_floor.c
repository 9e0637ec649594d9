/* Two storeys and a ramp, surveyed with a centimetre of error in height. */
#include "proto/base/random.h"
#include "tests/unit/fit/fitted.h"

#define STOREY_M 2.4
#define SLOPE 0.15
#define RAMP_FROM_M 8.0

static const struct mfl_gp_prior prior = {{{3, 0.8}, {2, 1.5}}, 0.2, 0.2};

/* The lower storey leads onto a ramp at its east end, which climbs to the height of the upper one. */
static double lower_height_m(double x_m)
{
    return clamp((x_m - RAMP_FROM_M) * SLOPE, 0, STOREY_M);
}

static void add_lanes(struct mfl_survey *survey, double west_m, double east_m, bool upper)
{
    struct mfl_random random = {upper};
    for (int lane = 0; lane < 4; lane++) {
        for (int step = 0; west_m + 0.15 * step <= east_m; step++) {
            double x_m = west_m + 0.15 * step, z_m = upper ? STOREY_M : lower_height_m(x_m);
            add_point(survey, (struct vec3){x_m, 0.5 * lane, z_m + 0.01 * mfl_random_normal(&random)},
                      (struct vec3){upper ? 10 : 0, 20, -40});
        }
    }
}

static void check_floor(const struct mfl_map *map, double x_m, double height_m, double slope, double bx_ut)
{
    struct mfl_floor floor = {0};
    assert_true(mfl_map_floor(map, (struct vec3){x_m, 0.7, height_m + 0.5}, &floor));
    assert_near(floor.height_m, height_m, slope > 0 ? 0.02 : 0.006);
    assert_near(floor.slope_x, slope, slope > 0 ? 0.03 : 0.01);
    assert_near(floor.slope_y, 0, 0.015);
    for (int side = -1; side <= 1; side++)
        assert_near(field_at(map, (struct vec3){x_m, 0.7, height_m + 0.08 * side}).field_ut.x, bx_ut, 0.1);
}

static void check_site(const struct mfl_map *map)
{
    struct mfl_field unknown;
    double heights_m[4];
    for (int step = 0; step < 20; step++) {
        double x_m = 0.3 * step, ramp_x_m = RAMP_FROM_M + 1.5 + 0.3 * step;
        assert_int_equal(mfl_map_floor_heights(map, x_m, 0.7, heights_m, COUNT(heights_m)), 2);
        check_floor(map, x_m, 0, 0, 0);
        check_floor(map, x_m, STOREY_M, 0, 10);
        check_floor(map, ramp_x_m, lower_height_m(ramp_x_m), SLOPE, 0);
        assert_false(mfl_map_field(map, (struct vec3){x_m, 0.7, STOREY_M / 2}, &unknown));
    }
    assert_int_equal(mfl_map_floor_heights(map, 3, 5, heights_m, COUNT(heights_m)), 0);
}

static void floors_are_smooth_and_storeys_stay_apart(void **state)
{
    (void)state;
    struct mfl_survey survey = {0};
    add_lanes(&survey, 0, 18, false);
    add_lanes(&survey, 0, 7, true);
    struct mfl_map *map = fitted(&survey, prior, NULL);
    assert_int_equal(mfl_map_traits(map)->surface, MFL_SURFACE_SENSORS);
    check_site(map);
    mfl_map_release(&map);
    mfl_survey_free(&survey);
}

static void an_update_adds_a_storey_and_a_ramp(void **state)
{
    (void)state;
    struct mfl_survey first = {0}, second = {0};
    add_lanes(&first, 0, 8.1, false);
    add_lanes(&second, 7, 18, false);
    add_lanes(&second, 0, 7, true);
    struct mfl_map *parent = fitted(&first, prior, NULL), *map = fitted(&second, prior, parent);
    check_site(map);
    mfl_map_release(&parent);
    mfl_map_release(&map);
    mfl_survey_free(&first);
    mfl_survey_free(&second);
}

static void points_that_fill_a_volume_have_no_floor(void **state)
{
    (void)state;
    struct mfl_survey survey = {0};
    for (int n = 0; n < 125; n++)
        add_point(&survey, vec3_scale(vec3_from((double[]){n % 5, floor(n % 25 / 5.0), floor(n / 25.0)}), 0.3),
                  (struct vec3){0, 20, -40});
    struct mfl_map *map = fitted(&survey, prior, NULL);
    struct mfl_floor floor;
    assert_int_equal(mfl_map_traits(map)->surface, MFL_SURFACE_NONE);
    assert_false(mfl_map_floor(map, (struct vec3){0.5, 0.5, 0.5}, &floor));
    assert_near(field_at(map, (struct vec3){0.5, 0.5, 1.45}).field_ut.y, 20, 0.05);
    mfl_map_release(&map);
    mfl_survey_free(&survey);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(floors_are_smooth_and_storeys_stay_apart),
        cmocka_unit_test(an_update_adds_a_storey_and_a_ramp),
        cmocka_unit_test(points_that_fill_a_volume_have_no_floor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
