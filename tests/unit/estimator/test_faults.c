/* What goes wrong on real robots. */
#include "tests/unit/estimator/checks.h"

static struct robot *tracking_robot(size_t sensors)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = sensors});
    assert_tracks(robot, 4, sensors > 3 ? 0.03 : 0.25);
    return robot;
}

TEST(carried_off)
{
    for (int variant = 0; variant < 12; variant++) {
        struct robot *robot = tracking_robot(variant % 2 ? 7 : 3);
        uint32_t resets = robot->pose.resets;
        robot->body.position_m.x += 1 + 0.8 * variant;
        assert_below(robot_drive(robot, 0.5).misled_s, 0.45);
        assert_true(robot_error_m(robot) < 0.5 || robot->pose.reason != MFL_REASON_GOOD_FIT);
        assert_below(robot_drive(robot, 6).misled_s, 0);
        assert_true(robot->pose.resets > resets);
        assert_tracks(robot, 2, 0.08);
        robot_destroy(robot);
    }
}

static void steel_has_moved(struct robot *robot, struct mfl_frame *frame)
{
    struct vec3 change_ut = vec3_scale((struct vec3){3, -4, 5}, fmin((robot->driven_s - 4) / 2, 1));
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_add(frame->readings[i], quat_rotate(quat_inverse(robot->body.attitude), change_ut));
}

TEST(an_old_map_is_told_from_a_lost_robot)
{
    struct robot *robot = tracking_robot(7);
    assert_below(robot_report(robot).misfit, 2);
    assert_below(robot_report(robot).field_change_ut, 0.5);
    robot->spoil = steel_has_moved;
    assert_below(robot_drive(robot, 4).worst_m, 0.2);
    assert_below(robot_report(robot).misfit, 2);
    assert_near(robot_report(robot).field_change_ut, 7, 2);

    robot_destroy(robot);

    struct world other = world_create((struct world_options){.seed = 5});
    robot = tracking_robot(7);
    robot->world = &other;
    assert_true(robot_drive_until(robot, MFL_LOST, 5));
    assert_int_equal(robot->pose.reason, MFL_REASON_POOR_FIT);
    robot_drive(robot, 0.3); /* The step was put down to the biases, so the misfit grows with the way from there. */
    assert_true(robot_report(robot).misfit > 2);
    mfl_map_release(&other.map);
    robot_destroy(robot);
}

static void warming(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i].x += (i % 2 ? 0.001 : 0.0005) * robot->driven_s;
}

TEST(parked_for_ten_minutes)
{
    for (int variant = 0; variant < 3; variant++) {
        struct robot *robot = tracking_robot(variant ? 7 : 3);
        robot->spoil = variant == 2 ? warming : NULL;
        robot->wanted_mps = robot->wanted_radps = 0;
        robot->period_s = 0.05;
        robot_drive(robot, 8);
        struct mfl_pose stopped = robot->pose;
        assert_tracks(robot, 600, 0.25);
        assert_below(vec3_distance(robot->pose.body.position_m, stopped.body.position_m), 0.02);
        assert_near(quat_yaw(robot->pose.body.attitude), quat_yaw(stopped.body.attitude), 0.5 * RAD_PER_DEG);
        assert_true(robot->pose.covariance[0][0] > 0.8 * stopped.covariance[0][0]);
        robot->wanted_mps = 0.9;
        robot->wanted_radps = 0.3;
        assert_tracks(robot, 4, variant ? 0.04 : 0.3);
        robot_destroy(robot);
    }
}

TEST(bad_poses_and_regions_change_nothing)
{
    const struct {
        struct mfl_hint hint;
        const char *cause;
    } cases[] = {
        {{{{NAN, 3, 0}, {0, 0, 0, 1}}}, "not finite"},
        {{{{5, 3, INFINITY}, {0, 0, 0, 1}}}, "not finite"},
        {{{{5, 3, 0}, {0, NAN, 0, 1}}}, "not finite"},
        {{{{5, 3, 0}, {0, 0, 0, 0}}}, "quaternion is zero"},
        {{{{50, 3, 0}, {0, 0, 0, 1}}}, "off the map"},
        {{{{1e300, 3, NAN}, {0, 0, 0, 1}}}, "off the map"},
        {{{{5, 3, 7}, {0, 0, 0, 1}}}, "off the map"},
        {{{{5, 3, 0}, {0, 0, 0, 1}}, .sigma_m = -1}, "uncertainty"},
        {{{{5, 3, 0}, {0, 0, 0, 1}}, .sigma_rad = NAN}, "uncertainty"},
    };
    const struct mfl_region regions[] = {{{NAN, 3, 0}, 1}, {{5, 3, 0}, 0}, {{5, 3, 0}, NAN}, {{50, 3, 0}, 5}};
    struct robot *robot = tracking_robot(7);
    struct mfl_err err;
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_int_equal(mfl_estimator_set_pose(robot->estimator, &cases[i].hint, &err), -EINVAL);
        assert_non_null(strstr(err.text, cases[i].cause));
    }
    for (size_t i = 0; i < COUNT(regions); i++)
        assert_int_equal(mfl_estimator_relocalize(robot->estimator, &regions[i], &err), -EINVAL);
    assert_near(robot_drive(robot, 1).state_s[MFL_TRACKING], 1, 1e-6);
    assert_int_equal(robot->pose.resets, 0);
    robot_destroy(robot);
}

TEST(the_clock_steps)
{
    static const double steps_s[] = {-0.5, -30, -999, 5, 1.7e9};
    for (size_t i = 0; i < COUNT(steps_s); i++) {
        struct robot *robot = tracking_robot(7);
        robot->t_s += steps_s[i];
        int jumps = 0;
        for (int frame = 0; frame < 100; frame++) {
            assert_below(robot_drive(robot, robot->period_s).worst_speed_mps, 2);
            assert_int_equal(robot->pose.state, MFL_TRACKING);
            jumps += robot->step == MFL_STEP_CLOCK_JUMP;
        }
        assert_int_equal(jumps, 1);
        assert_tracks(robot, 1, 0.03);
        robot_destroy(robot);
    }
}

static void all_are_missing(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->present = 0;
}

TEST(uncertainty_grows_while_nothing_is_read)
{
    struct robot *robot = tracking_robot(7);
    double before_m2 = robot->pose.covariance[0][0] + robot->pose.covariance[1][1];
    robot->spoil = all_are_missing;
    robot_drive(robot, 1);
    assert_int_equal(robot->pose.state, MFL_DEGRADED);
    assert_int_equal(robot->pose.reason, MFL_REASON_NO_READINGS);
    assert_int_equal(robot_report(robot).sensors[0].health, MFL_SENSOR_MISSING);
    assert_true(robot->pose.covariance[0][0] + robot->pose.covariance[1][1] > 20 * before_m2);
    robot->spoil = NULL;
    assert_below(robot_drive(robot, 2).misled_s, 0);
    assert_tracks(robot, 1, 0.03);
    robot_destroy(robot);
}

TEST(input_stalls)
{
    static const int lost_frames[] = {50, 150, 500, 1200};
    for (size_t i = 0; i < COUNT(lost_frames); i++) {
        struct robot *robot = tracking_robot(7);
        for (int frame = 0; frame < lost_frames[i]; frame++)
            robot_move(robot);
        assert_below(robot_drive(robot, robot->period_s).misled_s, 0);
        assert_int_equal(robot->step, MFL_STEP_GAP);
        assert_below(robot_drive(robot, 3).misled_s, 0);
        assert_tracks(robot, 1, 0.04);
        robot_destroy(robot);
    }
}

TEST(frames_come_twice_or_out_of_order)
{
    struct robot *robot = tracking_robot(7);
    static struct mfl_frame burst[150];
    for (size_t i = 0; i < COUNT(burst); i++)
        burst[i] = robot_move(robot);
    for (size_t i = 0; i < COUNT(burst); i++) {
        robot_feed(robot, &burst[i ^ 1]);
        assert_int_equal(robot->step, i % 2 ? MFL_STEP_STALE : MFL_STEP_DONE);
    }
    for (size_t i = 1; i < COUNT(burst); i += 2) {
        robot_feed(robot, &burst[i]);
        assert_int_equal(robot->step, MFL_STEP_STALE);
        assert_near(robot->pose.t_s, burst[i].t_s, 0);
    }
    assert_tracks(robot, 1, 0.03);
    robot_destroy(robot);
}

static void one_freezes(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->readings[2] = (struct vec3){17.5, 1.25, -43};
}

static void one_clips(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->readings[2].z = fmax(frame->readings[2].z, -25);
}

static void one_wraps(struct robot *robot, struct mfl_frame *frame)
{
    (void)robot;
    frame->readings[2].z += 64;
}

static void one_is_absurd(struct robot *robot, struct mfl_frame *frame)
{
    frame->readings[2].x = 1e305 * mfl_random_normal(&robot->random);
}

TEST(a_faulty_sensor_is_set_aside_and_taken_back)
{
    const struct {
        void (*spoil)(struct robot *, struct mfl_frame *);
        enum mfl_sensor_health health;
    } faults[] = {{one_freezes, MFL_SENSOR_FROZEN},
                  {one_clips, MFL_SENSOR_CLIPPED},
                  {one_wraps, MFL_SENSOR_DISTURBED},
                  {one_is_absurd, MFL_SENSOR_CLIPPED}};
    for (size_t i = 0; i < COUNT(faults); i++) {
        struct robot *robot = tracking_robot(7);
        robot->spoil = faults[i].spoil;
        assert_tracks(robot, 4, 0.04);
        assert_int_equal(robot_report(robot).sensors[2].health, faults[i].health);
        assert_int_equal(robot_report(robot).sensors[3].health, MFL_SENSOR_OK);
        robot->spoil = NULL;
        assert_tracks(robot, 3, 0.04);
        assert_int_equal(robot_report(robot).sensors[2].health, MFL_SENSOR_OK);
        robot_destroy(robot);
    }
}

static void one_is_coarse(struct robot *robot, struct mfl_frame *frame)
{
    struct vec3 at_m = transform_point(robot->body, robot->rig.sensors[2].position_m);
    struct vec3 exact_ut = quat_rotate(quat_inverse(robot->body.attitude), world_field(robot->world, at_m));
    frame->readings[2] =
        vec3_scale((struct vec3){round(exact_ut.x / 0.6), round(exact_ut.y / 0.6), round(exact_ut.z / 0.6)}, 0.6);
}

TEST(a_coarse_sensor_at_rest_is_left_alone)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){0});
    robot->spoil = one_is_coarse;
    for (int tenth = 0; tenth < 200; tenth++) {
        robot->wanted_mps = tenth < 40 || tenth > 160 ? 0.9 : 0;
        robot->wanted_radps = robot->wanted_mps / 3;
        robot_drive(robot, 0.1);
        assert_int_equal(robot_report(robot).sensors[2].health, MFL_SENSOR_OK);
    }
    robot_destroy(robot);
}

static void motors_add(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count && robot->wanted_mps > 0; i++)
        frame->readings[i] = vec3_add_scaled(frame->readings[i], (struct vec3){4, -5, 4.8},
                                             1 - 0.4 * robot->rig.sensors[i].position_m.x);
}

TEST(motors_disturb_only_while_driving)
{
    for (size_t sensors = 1; sensors <= 7; sensors += 3) {
        struct robot *robot = tracking_robot(sensors);
        double tracking_s = 0, misled_s = 0;
        robot->spoil = motors_add;
        for (int leg = 0; leg < 6; leg++) {
            robot->wanted_mps = leg % 2 ? 0.9 : 0;
            robot->wanted_radps = robot->wanted_mps / 3;
            struct drive drive = robot_drive(robot, leg % 2 ? 12 : 3);
            tracking_s += drive.state_s[MFL_TRACKING];
            misled_s += drive.misled_s;
        }
        assert_below(misled_s, 0);
        assert_true(sensors < 7 || tracking_s > 30);
        robot_destroy(robot);
    }
}

static void warming_fast(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i].y += (i % 2 ? 0.03 : -0.02) * robot->driven_s;
}

TEST(warmth_is_tracked_as_bias)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.rate_hz = 30});
    robot->spoil = warming_fast;
    assert_tracks(robot, 120, 0.05);
    assert_near(robot_report(robot).sensors[1].bias_ut.y, 3.6, 0.8);
    robot_destroy(robot);
}

TEST(off_the_map_and_back)
{
    struct robot *robot = tracking_robot(7);
    robot->wanted_radps = 0;
    assert_true(robot_drive_until(robot, MFL_DEGRADED, 15));
    assert_int_equal(robot->pose.reason, MFL_REASON_OFF_MAP);
    assert_near(robot->body.position_m.y, 12.4, 0.6);
    assert_true(robot_drive_until(robot, MFL_LOST, 4));
    assert_below(robot_drive(robot, 2).state_s[MFL_TRACKING], 0);
    robot->wanted_mps = -0.9;
    assert_true(robot_drive_until(robot, MFL_TRACKING, 12));
    assert_below(robot_error_m(robot), 0.15);
    assert_true(robot->body.position_m.y < 12.3);
    robot_destroy(robot);
}

static void in_gauss(struct robot *robot, struct mfl_frame *frame)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_scale(frame->readings[i], 0.01);
}

TEST(readings_in_another_unit)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){0});
    robot->spoil = in_gauss;
    assert_below(robot_drive(robot, 1).state_s[MFL_TRACKING], 0);
    assert_int_equal(robot->pose.reason, MFL_REASON_WRONG_UNIT);
    assert_near(robot_report(robot).field_ut, 0.48, 0.15);
    robot_destroy(robot);
}

static void pillar_is_passed(struct robot *robot, struct mfl_frame *frame)
{
    double share = exp(-square((robot->driven_s - 5) / 0.25));
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_add_scaled(frame->readings[i], (struct vec3){1, -1, 4}, share);
}

TEST(a_quick_but_smooth_change_is_no_step)
{
    for (size_t sensors = 1; sensors <= 7; sensors += 3) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = sensors});
        robot->with_odometry = robot->with_imu = true;
        robot->spoil = pillar_is_passed;
        robot_drive(robot, 4);
        assert_true(robot_drive(robot, 4).state_s[MFL_TRACKING] > 3.8);
        robot_destroy(robot);
    }
}

static double swell(const struct robot *robot)
{
    return clamp(fmin(robot->driven_s - 6, 10 - robot->driven_s) / 0.7, 0, 1);
}

static void is_lifted(struct robot *robot, struct mfl_frame *frame)
{
    if (robot->driven_s < 10)
        frame->odometry = (struct mfl_odometry){0};
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        frame->readings[i] = vec3_scale(frame->readings[i], 1 - 0.2 * swell(robot));
}

TEST(lifted_with_its_wheels_at_rest)
{
    for (int variant = 0; variant < 12; variant++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 1 + 3 * (size_t)(variant % 3)});
        bool carried = variant & 1;
        robot->with_odometry = true;
        robot->with_imu = variant >= 6;
        robot_drive(robot, 4);
        robot->wanted_mps = robot->wanted_radps = 0;
        robot_drive(robot, 2);
        robot->spoil = is_lifted;
        robot->wanted_mps = carried ? 0.8 : 0;
        assert_below(robot_drive(robot, 4).misled_s, 0.3);
        /* One that was set down where it stood needs no drive. */
        assert_below(robot_drive(robot, 3).misled_s, 0);
        assert_true(carried || robot->pose.state == MFL_TRACKING);
        robot_destroy(robot);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(carried_off),
        cmocka_unit_test(an_old_map_is_told_from_a_lost_robot),
        cmocka_unit_test(parked_for_ten_minutes),
        cmocka_unit_test(bad_poses_and_regions_change_nothing),
        cmocka_unit_test(the_clock_steps),
        cmocka_unit_test(uncertainty_grows_while_nothing_is_read),
        cmocka_unit_test(input_stalls),
        cmocka_unit_test(frames_come_twice_or_out_of_order),
        cmocka_unit_test(a_faulty_sensor_is_set_aside_and_taken_back),
        cmocka_unit_test(a_coarse_sensor_at_rest_is_left_alone),
        cmocka_unit_test(motors_disturb_only_while_driving),
        cmocka_unit_test(warmth_is_tracked_as_bias),
        cmocka_unit_test(off_the_map_and_back),
        cmocka_unit_test(readings_in_another_unit),
        cmocka_unit_test(a_quick_but_smooth_change_is_no_step),
        cmocka_unit_test(lifted_with_its_wheels_at_rest),
    };
    return cmocka_run_group_tests(tests, open_hall, close_hall);
}
