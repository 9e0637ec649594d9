/* Lookups in a map, and the geometry that they rest on. */
#include "maps/estimator/match.h"
#include "tests/unit/estimator/checks.h"

static struct vec3 random_vector(struct mfl_random *random, struct vec3 low, struct vec3 high)
{
    double x = mfl_random_uniform(random, low.x, high.x), y = mfl_random_uniform(random, low.y, high.y);
    return (struct vec3){x, y, mfl_random_uniform(random, low.z, high.z)};
}

TEST(lookups_follow_the_field_and_its_slope)
{
    struct mfl_random random = {1};
    for (int i = 0; i < 2000; i++) {
        struct vec3 at_m = random_vector(&random, (struct vec3){0, 0, 0.3}, (struct vec3){20, 12, 0.8});
        struct vec3 step_m =
            random_vector(&random, (struct vec3){-1e-3, -1e-3, -1e-3}, (struct vec3){1e-3, 1e-3, 1e-3});
        struct mfl_field field;
        struct mat3 gradient;
        assert_true(mfl_map_gradient(hall.map, at_m, &field, &gradient));
        assert_below(vec3_distance(field.field_ut, world_field(&hall, at_m)), 0.3);
        assert_near(field.sigma_ut, 0.1, 0.01);
        struct vec3 change_ut = vec3_sub(world_field(&hall, vec3_add(at_m, step_m)), world_field(&hall, at_m));
        assert_below(vec3_distance(mat3_apply(&gradient, step_m), change_ut), 8 * vec3_norm(step_m));
    }
}

TEST(unknown_is_not_zero)
{
    const struct vec3 places_m[] = {{-0.01, 3, 0.3}, {20, 3, 0.3},  {5, 12, 0.3}, {5, 3, -0.01},
                                    {5, 3, 0.9},     {NAN, 3, 0.3}, {5, 3, NAN},  {5, -1e300, 0.3}};
    for (size_t i = 0; i < COUNT(places_m); i++) {
        struct mfl_field field;
        assert_false(mfl_map_field(hall.map, places_m[i], &field));
    }
}

TEST(a_patch_follows_the_curve_of_the_field)
{
    struct mfl_random random = {2};
    double errors_ut2[2] = {0};
    for (int i = 0; i < 400; i++) {
        struct vec3 at_m = random_vector(&random, (struct vec3){1, 1, 0.3}, (struct vec3){19, 11, 0.3});
        struct vec3 shift_m = random_vector(&random, (struct vec3){-0.25, -0.25}, (struct vec3){0.25, 0.25});
        for (int wide = 0; wide < 2; wide++) {
            struct mfl_patch patch;
            double sigma_ut;
            assert_true(mfl_patch_fit(hall.map, at_m, (struct vec3){0.12 * wide, 0.12 * wide}, &patch, &sigma_ut));
            errors_ut2[wide] += square(
                vec3_distance(mfl_patch_field(&patch, shift_m, NULL), world_field(&hall, vec3_add(at_m, shift_m))));
        }
    }
    assert_below(errors_ut2[1], errors_ut2[0] / 10);
}

TEST(rotations_agree_in_every_form)
{
    struct mfl_random random = {3};
    for (int i = 0; i < 2000; i++) {
        struct vec3 rpy = random_vector(&random, (struct vec3){-3.1, -1.5, -3.1}, (struct vec3){3.1, 1.5, 3.1});
        struct vec3 v = random_vector(&random, (struct vec3){-1, -1, -1}, (struct vec3){1, 1, 1});
        struct quat q = quat_from_rpy(rpy);
        struct quat composed =
            quat_mul(quat_from_yaw(rpy.z), quat_mul(quat_exp((struct vec3){0, rpy.y}), quat_exp((struct vec3){rpy.x})));
        struct mat3 matrix = quat_to_mat3(q), inverse = mat3_inverse(&matrix);
        struct vec3 turned = quat_rotate(q, v);
        assert_below(vec3_distance(quat_to_rpy(q), rpy), 1e-9);
        assert_near(quat_yaw(q), rpy.z, 1e-9);
        assert_below(vec3_distance(quat_rotate(composed, v), turned), 1e-12);
        assert_below(vec3_distance(mat3_apply(&matrix, v), turned), 1e-12);
        assert_below(vec3_distance(mat3_apply(&inverse, turned), v), 1e-12);
        assert_below(vec3_distance(quat_rotate(quat_from_mat3(&matrix), v), turned), 1e-12);
        assert_below(vec3_distance(quat_rotate(quat_exp(quat_log(q)), v), turned), 1e-9);
        struct transform body = {rpy, q};
        assert_below(vec3_distance(transform_point(transform_mul(transform_inverse(body), body), v), v), 1e-12);
    }
    assert_near(quat_rotate(quat_from_yaw(M_PI / 2), (struct vec3){1}).y, 1, 1e-12);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lookups_follow_the_field_and_its_slope),
        cmocka_unit_test(unknown_is_not_zero),
        cmocka_unit_test(a_patch_follows_the_curve_of_the_field),
        cmocka_unit_test(rotations_agree_in_every_form),
    };
    return cmocka_run_group_tests(tests, open_hall, close_hall);
}
