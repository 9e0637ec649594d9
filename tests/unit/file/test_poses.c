/* Poses and trajectories. */
#include "tests/unit/file/reading.h"

#include "proto/file/poses.h"
#include "proto/file/trajectory.h"

static struct mfl_trajectory read_trajectory(const char *text)
{
    struct mfl_trajectory trajectory = {0};
    struct mfl_err err;
    write_text("f", text);
    assert_ok(mfl_trajectory_read("f", &trajectory, &err), err);
    return trajectory;
}

static void trajectories_read_however_they_were_saved(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "1.5 1 2 3 0 0 0.6 0.8\n",
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n1.5 1 2 3 0 0 0.6 0.8\n",
        "  1.5e0\t1  2  3  0 0 0.606 0.808 \r\n",
        "1,5;1;2;3;0;0;0,6;0,8\n",
        "#timestamp [ns],px,py,pz,qw,qx,qy,qz\n1500000000,1,2,3,0.8,0,0,0.6\n",
        "# t x y z qw qx qy qz\n1.5 1 2 3 0.8 0 0 0.6\n",
    };
    for (size_t i = 0; i < COUNT(texts); i++) {
        struct mfl_trajectory trajectory = read_trajectory(texts[i]);
        struct transform body;
        assert_true(mfl_trajectory_at(&trajectory, 1.5, &body));
        assert_vec3_near(body.position_m, (struct vec3){1, 2, 3}, 0);
        assert_near(body.attitude.z, 0.6, 1e-12);
        assert_near(body.attitude.w, 0.8, 1e-12);
        mfl_trajectory_free(&trajectory);
    }
}

static void other_numbers_do_not_pass_for_poses(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n", "f:2: qx qy qz qw is no rotation"},
        {"1 0 0 0 0 1 0 0 0 0 1 0\n", "f:1: 12 columns where there should be 8"},
        {"t,x,y,z,roll,pitch,yaw,speed\n1,0,0,0,0,0,0,1\n", "f:1: no column 'qx'"},
        {"1 nan nan nan nan nan nan nan\n", "f holds no pose"},
        {"t,state,x,y,z,qx,qy,qz,qw\n1,fine,0,0,0,0,0,0,1\n", "f:2: 'fine' is not a state"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct mfl_trajectory trajectory;
        struct mfl_err err;
        write_text("f", cases[i][0]);
        assert_true(mfl_trajectory_read("f", &trajectory, &err) < 0);
        assert_contains(err.text, cases[i][1]);
    }
}

static void poses_are_interpolated_but_not_across_a_pause(void **state)
{
    (void)state;
    int saved = begin_warnings();
    struct mfl_trajectory trajectory = read_trajectory("0.1 1 0 0 0 0 -1 0\n0 0 0 0 0 0 0.6 0.8\n0.2 2 0 0 0 0 0 1\n"
                                                       "0.2 2 0 0 0 0 0 1\n0.3 3 0 0 0 0 0 1\n2.3 9 0 0 0 0 0 1\n");
    assert_contains(end_warnings(saved), "1 of 6 rows are left out");
    struct transform body;
    assert_true(mfl_trajectory_at(&trajectory, 0.05, &body));
    assert_near(body.position_m.x, 0.5, 1e-12);
    assert_near(quat_yaw(body.attitude), (2 * asin(0.6) + M_PI) / 2, 1e-9);
    assert_true(mfl_trajectory_at(&trajectory, 2.3, &body));
    static const double unknown_s[] = {-0.001, 0.301, 2.299, 2.301, NAN};
    for (size_t i = 0; i < COUNT(unknown_s); i++)
        assert_false(mfl_trajectory_at(&trajectory, unknown_s[i], &body));
    mfl_trajectory_free(&trajectory);
}

static void a_log_finds_its_trajectory(void **state)
{
    (void)state;
    write_text("DOS.TUM", "");
    static const char *const cases[][2] = {
        {"a.b/run.1.csv", "a.b/run.1.tum"}, {"a.b/run", "a.b/run.tum"}, {"DOS.CSV", "DOS.TUM"}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        char *path = mfl_trajectory_path_for(cases[i][0]);
        assert_string_equal(path, cases[i][1]);
        free(path);
    }
}

static const struct mfl_pose written[] = {
    {1714564800.01, MFL_SEARCHING, MFL_REASON_AMBIGUOUS},
    {1714564800.02,
     MFL_DEGRADED,
     MFL_REASON_OFF_MAP,
     3,
     true,
     {{1234.56789, -2, 0.3}, {0, 0, 0.6, 0.8}},
     {1, 2, 3},
     {4, 5, 6},
     0.125,
     {{2e-9, -1e-9, [5] = 3e-7}, {-1e-9, 4}}},
    {1714564800.03, MFL_LOST, MFL_REASON_POOR_FIT, 3, true, {.attitude = {0, 0, 0, 1}}},
};

static void write_poses(const char *path)
{
    FILE *stream = fopen(path, "w");
    mfl_poses_write_header(stream, mfl_poses_form_of(path));
    for (size_t i = 0; i < COUNT(written); i++)
        mfl_poses_write_row(stream, mfl_poses_form_of(path), &written[i]);
    fclose(stream);
}

static void poses_read_back(void **state)
{
    (void)state;
    struct mfl_poses *poses;
    struct mfl_pose got;
    struct mfl_err err;
    write_poses("poses.csv");
    assert_contains(read_text("poses.csv"), "t,state,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz,cov_xx,cov_xy,cov_yy,");
    assert_ok(mfl_poses_open("poses.csv", &poses, &err), err);
    for (const struct mfl_pose *want = written; want < written + COUNT(written); want++) {
        assert_int_equal(mfl_poses_next(poses, &got, &err), 1);
        assert_true(got.t_s == want->t_s && got.state == want->state && got.reason == want->reason &&
                    got.resets == want->resets && got.has_estimate == want->has_estimate);
        assert_true(want->has_estimate ? got.bound_m == want->bound_m : isnan(got.bound_m));
        assert_vec3_near(got.body.position_m, want->body.position_m, 0);
        assert_vec3_near(got.velocity_mps, want->velocity_mps, 0);
        assert_vec3_near(got.angular_velocity_radps, want->angular_velocity_radps, 0);
        assert_near(got.body.attitude.z, want->body.attitude.z, 1e-12);
        for (int i = 0; i < 12; i++)
            assert_near(got.covariance[i / 6][i % 6], want->covariance[i / 6][i % 6], 0);
    }
    assert_int_equal(mfl_poses_next(poses, &got, &err), 0);
    mfl_poses_close(&poses);
}

static void tum_holds_only_usable_poses_in_eight_plain_fields(void **state)
{
    (void)state;
    write_poses("poses.TUM");
    assert_string_equal(read_text("poses.TUM"), "1714564800.02 1234.56789 -2 0.3 0 0 0.6 0.8\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(trajectories_read_however_they_were_saved),
        scratch_test(other_numbers_do_not_pass_for_poses),
        scratch_test(poses_are_interpolated_but_not_across_a_pause),
        scratch_test(a_log_finds_its_trajectory),
        scratch_test(poses_read_back),
        scratch_test(tum_holds_only_usable_poses_in_eight_plain_fields),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
