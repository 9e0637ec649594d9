#include "tests/unit/unit.h"

#include "maps/draw/layer.h"
#include "proto/base/memory.h"

#define SLOPE_UT_PER_M 4.0
#define NOISE_UT 0.5

/* A field of (slope x, y_sign slope y, -40) over 8 m by 8 m around the origin, known exactly. */
static struct mfl_map *sloping_map(int y_sign)
{
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(4, sizeof *tiles);
    for (int t = 0; t < 4; t++) {
        struct mfl_tile *tile = tiles[t] = mfl_tile_create(t % 2 - 1, t / 2 - 1, 2, 0);
        for (int k = 0; k < 2 * MFL_TILE_NODES * MFL_TILE_NODES; k++) {
            int layer = k % 2, i = k / 2 % MFL_TILE_NODES, j = k / 2 / MFL_TILE_NODES;
            tile->sheets[layer].layer = layer;
            tile->sheets[layer].nodes[j][i] = (struct mfl_node){
                {(int16_t)(64 * (16 * tile->ix + i)), (int16_t)(y_sign * 64 * (16 * tile->iy + j)), -40 * 64}};
        }
    }
    struct mfl_map *map = NULL;
    struct mfl_err err;
    assert_int_equal(mfl_map_create(&(struct mfl_map_traits){0.25, 0, 1, NOISE_UT}, tiles, 4, &map, &err), 0);
    return map;
}

static double error_m(int y_sign, enum mfl_motion motion, size_t sensor_count, double x_m)
{
    struct mfl_map *map = sloping_map(y_sign);
    struct mfl_rig rig = {.motion = motion, .ut_per_unit = 1, .sensor_count = sensor_count};
    struct mfl_accuracy_probe probe = mfl_accuracy_probe_for(map, &rig);
    double error = mfl_expected_error_m(&probe, (struct vec3){x_m, 0, 0.1});
    mfl_map_release(&map);
    return error;
}

/* Three stops, each giving x and y to noise / slope. */
static void the_error_is_noise_over_slope_and_falls_with_more_sensors(void **state)
{
    (void)state;
    double want_m = NOISE_UT / SLOPE_UT_PER_M * sqrt(2.0 / 3);
    assert_near(error_m(-1, MFL_MOTION_PLANAR, 1, 0), want_m, 1e-4);
    assert_near(error_m(-1, MFL_MOTION_PLANAR, 4, 0), want_m / 2, 1e-4);
}

/* A robot that circles such a field's centre, turning as it goes, reads the same all the way. */
static void a_round_field_cannot_tell_places_on_a_circle_apart(void **state)
{
    (void)state;
    assert_true(error_m(1, MFL_MOTION_PLANAR, 1, 2) > 3);
    assert_true(error_m(-1, MFL_MOTION_PLANAR, 1, 2) < 0.5);
}

static void a_free_rig_needs_a_field_that_changes_with_height(void **state)
{
    (void)state;
    assert_true(error_m(-1, MFL_MOTION_FREE, 1, 0) > 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_error_is_noise_over_slope_and_falls_with_more_sensors),
        cmocka_unit_test(a_round_field_cannot_tell_places_on_a_circle_apart),
        cmocka_unit_test(a_free_rig_needs_a_field_that_changes_with_height),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
