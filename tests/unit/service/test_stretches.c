/* Which stretches are cut, given what an estimator might say, and how they share the disk. */
#include "tests/unit/unit.h"

#include <unistd.h>

#include "daemon/base/folder.h"
#include "daemon/storage/stretches.h"
#include "proto/base/memory.h"
#include "proto/file/log.h"
#include "proto/file/rig.h"

struct robot {
    struct mfl_rig rig;
    struct cutter *cutter;
    long frames;
};

static int set_up(void **state)
{
    struct robot *robot = *state = mfl_alloc(1, sizeof *robot);
    robot->rig =
        (struct mfl_rig){.ut_per_unit = 1e6, .imu.attitude.w = 1, .sensor_count = 1, {mfl_sensor_default("m")}};
    robot->cutter = cutter_create("r1", "hall", &robot->rig);
    return 0;
}

static int tear_down(void **state)
{
    cutter_destroy(&((struct robot *)*state)->cutter);
    free(*state);
    return 0;
}

enum scene { CLEAN, PARKED, CHANGED, LOST, BAD_CLOCK };

/* At 1 m/s and 100 Hz. */
static void drive(struct robot *robot, enum scene scene, double duration_s)
{
    struct mfl_report report = {.field_change_ut = scene == CHANGED ? 5 : 0.5};
    report.inputs[MFL_CLOCK].fault = scene == BAD_CLOCK ? "the clock is wrong" : NULL;
    for (long last = robot->frames + lround(100 * duration_s); robot->frames < last; robot->frames++) {
        double t_s = (double)robot->frames / 100;
        struct mfl_frame frame = {t_s, t_s, .has_odometry = true, .odometry = {(double)(robot->frames % 2)}};
        mfl_frame_set(&frame, 0, (struct vec3){20.1234e-6, 0, -40e-6});
        cutter_add_frame(robot->cutter, &frame, MFL_STEP_DONE);
        struct mfl_pose pose = {t_s, scene == LOST ? MFL_LOST : MFL_TRACKING,
                                scene == LOST ? MFL_REASON_POOR_FIT : MFL_REASON_GOOD_FIT, .has_estimate = true,
                                .velocity_mps = {scene != PARKED}};
        if (robot->frames % 10 == 0)
            cutter_judge(robot->cutter, &pose, &report);
    }
}

static void expect_stretch(struct robot *robot, double from_s, double until_s)
{
    struct stretch *stretch = cutter_take(robot->cutter);
    struct mfl_frame row = {0};
    assert_true(stretch && queue_pop(&stretch->rows, &row));
    assert_near(row.t_s, from_s, 0.5);
    double last_s = row.t_s;
    while (stretch && queue_pop(&stretch->rows, &row)) {
        assert_near(row.t_s - last_s, 0.02, 1e-6);
        last_s = row.t_s;
        assert_near(row.odometry.speed_mps, 0.5, 1e-9);
    }
    assert_near(row.t_s, until_s, 0.5);
    stretch_destroy(&stretch);
}

static void changes_close_together_make_one_stretch_with_clean_floor_around(void **state)
{
    struct robot *robot = *state;
    drive(robot, CLEAN, 100);
    drive(robot, CHANGED, 3);
    drive(robot, CLEAN, 5);
    drive(robot, LOST, 2);
    drive(robot, CLEAN, 100);
    expect_stretch(robot, 80, 120);
    assert_null(cutter_take(robot->cutter));
}

static void a_flicker_a_parked_start_and_a_bad_clock_make_none(void **state)
{
    struct robot *robot = *state;
    drive(robot, PARKED, 100);
    drive(robot, CHANGED, 10);
    drive(robot, CLEAN, 50);
    drive(robot, CHANGED, 0.5);
    drive(robot, CLEAN, 50);
    drive(robot, BAD_CLOCK, 1);
    drive(robot, LOST, 10);
    cutter_break(robot->cutter);
    assert_null(cutter_take(robot->cutter));
}

static void a_robot_that_stays_lost_makes_one_of_bounded_length(void **state)
{
    struct robot *robot = *state;
    drive(robot, CLEAN, 30);
    drive(robot, LOST, 1000);
    expect_stretch(robot, 10, 190);
    assert_null(cutter_take(robot->cutter));
}

static int keep_one(struct robot *robot, const char *name, const char *folder, size_t max_bytes)
{
    struct mfl_err err;
    drive(robot, CLEAN, 30);
    drive(robot, CHANGED, 2);
    cutter_break(robot->cutter);
    struct stretch *stretch = cutter_take(robot->cutter);
    snprintf(stretch->robot, sizeof stretch->robot, "%s", name);
    int code = stretches_keep(folder, max_bytes, stretch, &err);
    stretch_destroy(&stretch);
    return code;
}

static json_t *listed(const char *folder, const char *robot, size_t count)
{
    json_t *list = NULL;
    struct mfl_err err;
    assert_int_equal(stretches_list(folder, robot, &list, &err), 0);
    assert_int_equal(json_array_size(list), count);
    return list;
}

static size_t number_of_first(const json_t *list, const char *key)
{
    return (size_t)json_integer_value(json_object_get(json_array_get(list, 0), key));
}

static void a_busy_robot_loses_its_own_oldest_and_what_is_kept_reads_back(void **state)
{
    struct robot *robot = *state;
    char folder[] = "/tmp/mfl-stretches-XXXXXX", *path = NULL;
    assert_non_null(mkdtemp(folder));
    assert_int_equal(keep_one(robot, "calm", folder, 1 << 20), 0);
    json_auto_t *calm = listed(folder, "calm", 1), *rig = NULL;
    size_t quota = number_of_first(calm, "size") * 9 / 2;
    for (int i = 0; i < 8; i++)
        assert_int_equal(keep_one(robot, "busy", folder, quota), 0);
    assert_int_equal(keep_one(robot, "busy", folder, 1000), -EFBIG);
    json_auto_t *busy = listed(folder, "busy", 3);
    json_decref(listed(folder, "calm", 1));

    struct mfl_err err;
    struct mfl_log *log = NULL;
    struct mfl_frame row;
    assert_int_equal(stretches_find(folder, "nobody", number_of_first(busy, "stretch"), &path, &rig, &err), -ENOENT);
    assert_int_equal(stretches_find(folder, "busy", number_of_first(busy, "stretch"), &path, &rig, &err), 0);
    assert_int_equal(mfl_log_open(path, &robot->rig, MFL_LOG_ALL, &log, &err), 0);
    assert_int_equal(mfl_log_next(log, &row, &err), 1);
    assert_near(row.t_s, 8 * 32 + 10, 0.5);
    assert_near(row.readings[0].x, 20.123e-6, 1e-12);
    assert_true(row.has_odometry && !row.has_imu);
    mfl_log_close(&log);
    free(path);
    folder_sweep(folder, "*@*");
    assert_int_equal(rmdir(folder), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(changes_close_together_make_one_stretch_with_clean_floor_around, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_flicker_a_parked_start_and_a_bad_clock_make_none, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_robot_that_stays_lost_makes_one_of_bounded_length, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_busy_robot_loses_its_own_oldest_and_what_is_kept_reads_back, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
