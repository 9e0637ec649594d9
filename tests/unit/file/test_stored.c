/* What users stored with the first release must mean the same in every later one. */
#include "tests/unit/file/reading.h"

#include "proto/file/poses.h"
#include "proto/file/trajectory.h"

static void version_1_rig_and_log(void **state)
{
    (void)state;
    struct mfl_rig rig;
    struct mfl_err err;
    assert_ok(mfl_rig_read(FOLDER "/v1/rig.conf", &rig, &err), err);
    assert_true(rig.motion == MFL_MOTION_DIFFERENTIAL && rig.sensor_count == 3);
    assert_vec3_near(rig.sensors[0].position_m, (struct vec3){0.25, 0, 0.3}, 0);
    assert_true(rig.sensors[0].noise_ut == 0.4 && rig.sensors[0].delay_s == 0.02);

    const struct whole_log *log = read_whole_log(FOLDER "/v1/log.csv", &rig);
    const struct mfl_frame *first = &log->frames[0], *second = &log->frames[1];
    assert_true(log->rc == 0 && log->count == 2);
    assert_string_equal(log->warnings, "");
    static const struct vec3 fields_ut[] = {{9, 23, -42}, {20, -5, -45}, {20, 0, -40}};
    for (size_t i = 0; i < COUNT(fields_ut); i++)
        assert_vec3_near(mfl_rig_field_ut(&rig, i, first->readings[i]), fields_ut[i], 1e-12);
    assert_true(first->has_odometry && first->odometry.speed_mps == 0.5 && first->odometry.yaw_rate_radps == -0.25);
    assert_true(second->t_s == 1714564800.01 && second->present == 5 && !second->has_odometry);
    assert_vec3_near(second->readings[0], (struct vec3){210.5, 80.25, 430.125}, 0);
}

static void version_1_trajectory(void **state)
{
    (void)state;
    struct mfl_trajectory trajectory;
    struct transform body;
    struct mfl_err err;
    assert_ok(mfl_trajectory_read(FOLDER "/v1/log.tum", &trajectory, &err), err);
    assert_true(mfl_trajectory_at(&trajectory, 1714564800.05, &body));
    assert_vec3_near(transform_point(body, (struct vec3){1, 0, 0}), (struct vec3){1.33, 2.96, 0}, 1e-6);
    mfl_trajectory_free(&trajectory);
}

static void version_1_poses(void **state)
{
    (void)state;
    struct mfl_poses *poses;
    struct mfl_pose pose;
    struct mfl_err err;
    assert_ok(mfl_poses_open(FOLDER "/v1/poses.csv", &poses, &err), err);
    assert_int_equal(mfl_poses_next(poses, &pose, &err), 1);
    assert_true(pose.state == MFL_SEARCHING && pose.reason == MFL_REASON_NO_MATCH && !pose.has_estimate);
    assert_int_equal(mfl_poses_next(poses, &pose, &err), 1);
    assert_true(pose.state == MFL_TRACKING && pose.resets == 1 && pose.angular_velocity_radps.z == -0.25);
    assert_vec3_near(pose.body.position_m, (struct vec3){1, 2, 0}, 0);
    assert_true(pose.covariance[1][0] == -0.0001 && pose.covariance[5][5] == 0.0003 && pose.covariance[5][1] == 3e-5);
    mfl_poses_close(&poses);
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(version_1_rig_and_log), cmocka_unit_test(version_1_trajectory),
                                       cmocka_unit_test(version_1_poses)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
