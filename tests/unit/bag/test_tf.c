#include "tests/unit/unit.h"

#include <stdio.h>

#include "client/mflctl/bag/import/tf.h"
#include "proto/base/random.h"

#define FRAMES 30

static void add(struct tf_tree *tree, const char *parent, const char *child, struct transform pose, bool is_static)
{
    struct mfl_err err;
    assert_int_equal(tf_add(tree, parent, child, &(struct sample){.pose = pose}, is_static, &err), 0);
}

static struct transform at(double x_m)
{
    return (struct transform){{x_m, 0, 0}, QUAT_IDENTITY};
}

static void any_two_frames_of_a_random_tree_are_related(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    struct tf_tree tree = {0};
    struct transform in_world[FRAMES], got;
    char names[FRAMES][8];
    for (size_t i = 0; i < FRAMES; i++) {
        struct vec3 v = {mfl_random_normal(&random), mfl_random_normal(&random), mfl_random_normal(&random)};
        in_world[i] = (struct transform){{v.y, v.z, v.x}, quat_exp(v)};
        snprintf(names[i], sizeof names[i], "f%zu", i);
    }
    for (size_t i = FRAMES - 1; i > 0; i--) {
        size_t parent = mfl_random_bits(&random) % i;
        add(&tree, names[parent], names[i], transform_mul(transform_inverse(in_world[parent]), in_world[i]), i % 2);
    }
    for (size_t from = 0; from < FRAMES; from++) {
        for (size_t to = 0; to < FRAMES; to++) {
            assert_true(tf_rigid_pose(&tree, names[from], names[to], &got));
            struct transform error = transform_mul(transform_inverse(in_world[to]), transform_mul(in_world[from], got));
            assert_near(vec3_norm(error.position_m) + vec3_norm(quat_log(error.attitude)), 0, 1e-9);
        }
    }
    assert_false(tf_rigid_pose(&tree, "f1", "elsewhere", &got));
    free(tree.edges.items);
}

static void only_a_change_on_tf_makes_an_edge_move(void **state)
{
    (void)state;
    struct tf_tree tree = {0};
    struct transform got;
    for (int i = 1; i <= 2; i++) {
        add(&tree, "odom", "base", at(i), false);
        add(&tree, "base", "repeated", at(5), false);
        add(&tree, "repeated", "corrected", at(i), true);
    }
    assert_false(tf_rigid_pose(&tree, "odom", "corrected", &got));
    assert_true(tf_rigid_pose(&tree, "base", "corrected", &got));
    assert_near(got.position_m.x, 7, 0);
    assert_string_equal(tf_root(&tree, "corrected", true), "base");
    assert_string_equal(tf_root(&tree, "corrected", false), "odom");
    free(tree.edges.items);
}

static void frames_in_a_loop_lead_nowhere(void **state)
{
    (void)state;
    struct tf_tree tree = {0};
    struct tf_path path;
    add(&tree, "a", "b", at(1), true);
    add(&tree, "b", "a", at(1), true);
    assert_false(tf_find_path(&tree, "map", "a", &path));
    free(tree.edges.items);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_two_frames_of_a_random_tree_are_related),
        cmocka_unit_test(only_a_change_on_tf_makes_an_edge_move),
        cmocka_unit_test(frames_in_a_loop_lead_nowhere),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
