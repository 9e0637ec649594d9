#include "tests/unit/estimator/checks.h"

TEST(any_number_of_sensors)
{
    static const size_t counts[] = {1, 2, 3, 7, 16, 64};
    for (size_t i = 0; i < COUNT(counts); i++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = counts[i]});
        assert_tracks(robot, counts[i] > 16 ? 2 : 10, counts[i] > 3 ? 0.03 : 0.25);
        robot_destroy(robot);
    }
}

TEST(any_rate)
{
    static const double rates_hz[] = {10, 37, 1000};
    for (size_t i = 0; i < COUNT(rates_hz); i++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.rate_hz = rates_hz[i]});
        assert_tracks(robot, 8, 0.04);
        assert_near(vec3_norm(robot->pose.velocity_mps), robot->speed_mps, 0.15);
        assert_near(robot->pose.angular_velocity_radps.z, robot->yaw_rate_radps, 0.2);
        robot_destroy(robot);
    }
}

TEST(any_motion_with_either_method)
{
    for (enum mfl_motion motion = 0; motion <= MFL_MOTION_FREE; motion++)
        for (enum mfl_method method = 0; method <= MFL_METHOD_IDF; method++) {
            struct robot *robot = robot_create(&hall, (struct robot_options){.motion = motion, .method = method});
            robot->sideways_mps = motion == MFL_MOTION_DIFFERENTIAL ? 0 : 0.4;
            if (method == MFL_METHOD_IDF && motion == MFL_MOTION_FREE) {
                /* With no memory of its errors it wanders about the field's axis. */
                assert_below(robot_drive(robot, 8).rms_m, 0.3);
                robot_destroy(robot);
                continue;
            }
            assert_tracks(robot, 8, 0.06);
            struct quat off = quat_mul(robot->pose.body.attitude, quat_inverse(robot->body.attitude));
            assert_below(vec3_norm(quat_log(off)), 5 * RAD_PER_DEG);
            robot_destroy(robot);
        }
}

TEST(height_and_tilt_follow_a_ramp)
{
    struct world ramp = world_create((struct world_options){.seed = 2, .slope = 0.12});
    struct robot *robot = robot_create(&ramp, (struct robot_options){.unplaced = true});
    assert_true(robot_drive_until(robot, MFL_TRACKING, 5));
    assert_tracks(robot, 15, 0.04);
    struct vec3 up = quat_rotate(robot->pose.body.attitude, (struct vec3){0, 0, 1});
    assert_near(-up.x / up.z, 0.12, 0.01);
    assert_near(robot->pose.velocity_mps.z, 0.12 * robot->pose.velocity_mps.x, 0.001);
    robot_destroy(robot);
    mfl_map_release(&ramp.map);
}

static void wheels_spin(struct robot *robot, struct mfl_frame *frame)
{
    frame->odometry.speed_mps = robot->speed_mps + 0.8;
}

static void wheels_say_nothing_moves(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->odometry = (struct mfl_odometry){0};
}

static void odometry_ends(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->has_odometry = false;
}

static void odometry_is_garbage(struct robot *robot, struct mfl_frame *frame)
{
    frame->odometry = (struct mfl_odometry){mfl_random_bits(&robot->random) & 1 ? NAN : 1e300, INFINITY};
}

TEST(odometry_helps)
{
    double rms_m[2];
    for (int with = 0; with < 2; with++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 1});
        robot->with_odometry = with;
        rms_m[with] = robot_drive(robot, 30).rms_m;
        robot_destroy(robot);
    }
    assert_below(rms_m[1], 0.7 * rms_m[0]);
}

TEST(failing_odometry_does_no_harm)
{
    void (*const faults[])(struct robot *, struct mfl_frame *) = {wheels_spin, wheels_say_nothing_moves, odometry_ends,
                                                                  odometry_is_garbage};
    for (size_t i = 0; i < 2 * COUNT(faults); i++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = i % 2 ? 7 : 2});
        robot->with_odometry = true;
        assert_tracks(robot, 4, 0.04);
        robot->spoil = faults[i / 2];
        struct drive drive = robot_drive(robot, 5);
        assert_below(drive.misled_s, 1);
        assert_below(robot_error_m(robot), 0.15);
        assert_below(drive.state_s[MFL_LOST], 0);
        robot->spoil = NULL;
        assert_tracks(robot, 5, 0.06);
        robot_destroy(robot);
    }
}

/* The IMU is turned every way, and sits off the body's origin. */
TEST(an_imu_helps_every_kind_of_motion)
{
    for (enum mfl_motion motion = 0; motion <= MFL_MOTION_FREE; motion++) {
        double rms_m[2];
        for (int with = 0; with < 2; with++) {
            struct robot *robot = robot_create(
                &hall, (struct robot_options){.sensors = motion == MFL_MOTION_FREE ? 3 : 1, .motion = motion});
            robot->with_imu = with;
            robot->sideways_mps = motion == MFL_MOTION_DIFFERENTIAL ? 0 : 0.4;
            rms_m[with] = robot_drive(robot, 20).rms_m;
            struct mfl_report report = robot_report(robot);
            assert_int_equal(report.inputs[MFL_GYROSCOPE].health, with ? MFL_INPUT_OK : MFL_INPUT_ABSENT);
            assert_int_equal(report.inputs[MFL_ACCELEROMETER].health, with ? MFL_INPUT_OK : MFL_INPUT_ABSENT);
            robot_destroy(robot);
        }
        assert_below(rms_m[1], MFL_MIN(0.8 * rms_m[0], 0.05));
    }
}

TEST(sideways_odometry_is_used)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 1, .motion = MFL_MOTION_PLANAR});
    robot->with_odometry = true;
    robot->sideways_mps = 0.6;
    assert_tracks(robot, 20, 0.03);
    assert_int_equal(robot_report(robot).inputs[MFL_ODOMETRY].health, MFL_INPUT_OK);
    robot_destroy(robot);
}

static struct mfl_frame held_back[20];

/* Every fifth sample of the aids, 0.2 s after its frame. */
static void aids_come_late(struct robot *robot, struct mfl_frame *frame)
{
    long number = lround(robot->driven_s / robot->period_s);
    struct mfl_frame *old = &held_back[(size_t)number % COUNT(held_back)];
    if (number % 5 == 0 && number > (long)COUNT(held_back)) {
        mfl_estimator_add_odometry(robot->estimator, old->t_s, &old->odometry);
        mfl_estimator_add_imu(robot->estimator, old->t_s, &old->imu);
    }
    *old = *frame;
}

TEST(late_and_slow_aids_are_still_of_use)
{
    double rms_m[2];
    for (int with = 0; with < 2; with++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 1});
        robot->spoil = with ? aids_come_late : NULL;
        rms_m[with] = robot_drive(robot, 30).rms_m;
        assert_int_equal(robot_report(robot).inputs[MFL_ODOMETRY].health, with ? MFL_INPUT_OK : MFL_INPUT_ABSENT);
        robot_destroy(robot);
    }
    assert_below(rms_m[1], 0.8 * rms_m[0]);
}

static struct vec3 odd_bias_ut(size_t sensor)
{
    return quat_rotate(quat_from_rpy((struct vec3){0, 0.4 * (double)sensor - 1, 2.0 * (double)sensor}),
                       (struct vec3){10});
}

static void each_is_biased(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_add(frame->readings[i], odd_bias_ut(i));
}

static void all_are_biased_alike(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_add(frame->readings[i], odd_bias_ut(0));
}

TEST(biases_of_ten_microtesla_are_learned)
{
    for (int variant = 0; variant < 4; variant++) {
        bool alike = variant & 1, unplaced = variant & 2;
        struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = unplaced});
        robot->spoil = alike ? all_are_biased_alike : each_is_biased;
        assert_below(robot_drive(robot, unplaced ? 20 : 5).misled_s, 0);
        assert_tracks(robot, 15, 0.04);
        for (size_t i = 0; i < robot->rig.sensor_count; i++)
            assert_below(vec3_distance(robot_report(robot).sensors[i].bias_ut, odd_bias_ut(alike ? 0 : i)), 0.5);
        robot_destroy(robot);
    }
}

static void magnet_rides_along(struct robot *robot, struct mfl_frame *frame)
{
    struct vec3 moment = {0.1, 0.05, 0.15}, place_m = {0.4 + 0.05 * sin(robot->t_s), 0.15, 0.4};
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        struct vec3 r = vec3_sub(robot->rig.sensors[i].position_m, place_m);
        struct vec3 field = vec3_sub(vec3_scale(r, 3 * vec3_dot(moment, r) / vec3_dot(r, r)), moment);
        frame->readings[i] = vec3_add_scaled(frame->readings[i], field, pow(vec3_norm(r), -3));
    }
}

TEST(a_passing_magnet_is_not_learned)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){0});
    assert_tracks(robot, 5, 0.03);
    robot->spoil = magnet_rides_along;
    assert_tracks(robot, 5, 0.04);
    assert_int_equal(robot_report(robot).sensors[6].health, MFL_SENSOR_DISTURBED);
    robot->spoil = NULL;
    assert_tracks(robot, 4, 0.03);
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        assert_below(vec3_norm(robot_report(robot).sensors[i].bias_ut), 0.3);
        assert_int_equal(robot_report(robot).sensors[i].health, MFL_SENSOR_OK);
    }
    robot_destroy(robot);
}

TEST(a_rough_hint_is_enough)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
    struct mfl_hint hint = {{{5.25, 2.8, NAN}, quat_from_yaw(0.2)}};
    struct mfl_err err;
    assert_int_equal(mfl_estimator_set_pose(robot->estimator, &hint, &err), 0);
    robot_drive(robot, 1);
    assert_tracks(robot, 3, 0.04);
    robot_destroy(robot);
}

/* It evens out, as with coarse counts or stamps that jitter. */
static void wheels_shake(struct robot *robot, struct mfl_frame *frame)
{
    double shake = 1 + 0.15 * sin(23 * robot->driven_s) + 0.1 * sin(37 * robot->driven_s);
    frame->odometry.speed_mps *= shake;
    frame->odometry.yaw_rate_radps *= shake;
    if (robot->driven_s > 60)
        frame->present = 0;
}

/* A wrong scale hides while the field corrects it, and shows in the dark. */
TEST(wheels_that_shake_keep_their_scale)
{
    for (enum mfl_motion motion = 0; motion < MFL_MOTION_FREE; motion++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 3, .motion = motion});
        robot->wanted_mps = 0.25;
        robot->wanted_radps = 0.085;
        robot->with_odometry = true;
        robot->spoil = wheels_shake;
        assert_tracks(robot, 60, 0.03);
        assert_below(robot_drive(robot, 5).worst_m, 0.08);
        robot_destroy(robot);
    }
}

static void wheels_slip_in_the_dark(struct robot *robot, struct mfl_frame *frame)
{
    if (robot->driven_s > 10 && robot->driven_s < 11.2) {
        frame->odometry.speed_mps += robot->driven_s < 11 ? robot->speed_mps / 2 : 0;
        frame->present = 0;
    }
}

/* Nothing else can show the slip, so the leap of their speed must. */
TEST(wheels_that_leap_widen_the_covariance)
{
    for (enum mfl_motion motion = 0; motion < MFL_MOTION_FREE; motion++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 3, .motion = motion});
        robot->wanted_mps = 0.5;
        robot->wanted_radps = 0.17;
        robot->with_odometry = true;
        robot->spoil = wheels_slip_in_the_dark;
        robot_drive(robot, 11.1);
        assert_below(robot_error_m(robot), 3 * sqrt(robot->pose.covariance[0][0] + robot->pose.covariance[1][1]));
        assert_below(robot_drive(robot, 3).misled_s, 0);
        robot_destroy(robot);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_number_of_sensors),
        cmocka_unit_test(any_rate),
        cmocka_unit_test(any_motion_with_either_method),
        cmocka_unit_test(height_and_tilt_follow_a_ramp),
        cmocka_unit_test(odometry_helps),
        cmocka_unit_test(failing_odometry_does_no_harm),
        cmocka_unit_test(an_imu_helps_every_kind_of_motion),
        cmocka_unit_test(sideways_odometry_is_used),
        cmocka_unit_test(late_and_slow_aids_are_still_of_use),
        cmocka_unit_test(biases_of_ten_microtesla_are_learned),
        cmocka_unit_test(a_passing_magnet_is_not_learned),
        cmocka_unit_test(a_rough_hint_is_enough),
        cmocka_unit_test(wheels_that_shake_keep_their_scale),
        cmocka_unit_test(wheels_that_leap_widen_the_covariance),
    };
    return cmocka_run_group_tests(tests, open_hall, close_hall);
}
