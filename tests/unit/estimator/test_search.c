#include "tests/unit/estimator/checks.h"

TEST(finds_the_right_storey)
{
    struct world building = world_create((struct world_options){.seed = 3, .two_storeys = true});
    for (int storey = 0; storey < 2; storey++) {
        struct robot *robot = robot_create(&building, (struct robot_options){.storey = storey, .unplaced = true});
        assert_true(robot_drive_until(robot, MFL_TRACKING, 3));
        assert_below(robot_error_m(robot), 0.1);
        struct mfl_err err;
        struct mfl_hint no_height = {{{5, 3, NAN}, QUAT_IDENTITY}};
        assert_int_equal(mfl_estimator_set_pose(robot->estimator, &no_height, &err), -EINVAL);
        assert_non_null(strstr(err.text, "2 storeys"));
        robot_destroy(robot);
    }
    mfl_map_release(&building.map);
}

TEST(finds_every_kind_of_rig)
{
    const struct robot_options rigs[] = {{.sensors = 1},
                                         {.sensors = 20},
                                         {.motion = MFL_MOTION_PLANAR},
                                         {.motion = MFL_MOTION_FREE},
                                         {.method = MFL_METHOD_IDF}};
    for (size_t i = 0; i < COUNT(rigs); i++) {
        struct robot_options options = rigs[i];
        options.unplaced = true;
        struct robot *robot = robot_create(&hall, options);
        assert_true(robot_drive_until(robot, MFL_TRACKING, 12));
        assert_below(robot_error_m(robot), 0.2);
        robot_destroy(robot);
    }
}

TEST(a_parked_robot_is_never_misplaced)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
    robot->wanted_mps = robot->wanted_radps = 0;
    for (int place = 0; place < 8; place++) {
        struct mfl_err err;
        robot->body.position_m.x = 2 + 2 * place;
        assert_int_equal(mfl_estimator_relocalize(robot->estimator, NULL, &err), 0);
        assert_below(robot_drive(robot, 2).misled_s, 0);
    }
    robot_destroy(robot);
}

TEST(twin_places_stay_ambiguous_until_a_region_is_given)
{
    struct world twins = world_create((struct world_options){.seed = 4, .repeating = true});
    struct robot *robot = robot_create(&twins, (struct robot_options){.unplaced = true});
    assert_near(robot_drive(robot, 6).state_s[MFL_SEARCHING], 6, 1e-6);
    assert_int_equal(robot->pose.reason, MFL_REASON_AMBIGUOUS);
    struct mfl_err err;
    struct mfl_region region = {{robot->body.position_m.x + 1, robot->body.position_m.y, NAN}, 3};
    assert_int_equal(mfl_estimator_relocalize(robot->estimator, &region, &err), 0);
    assert_true(robot_drive_until(robot, MFL_TRACKING, 3));
    assert_below(robot_error_m(robot), 0.1);
    robot_destroy(robot);
    mfl_map_release(&twins.map);
}

TEST(another_site_is_never_tracked_on)
{
    struct world other = world_create((struct world_options){.seed = 5});
    for (size_t sensors = 1; sensors <= 7; sensors += 3) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = sensors});
        assert_tracks(robot, 2, 0.25);
        mfl_estimator_use_map(robot->estimator, hall.map, true);
        assert_near(robot_drive(robot, 1).state_s[MFL_TRACKING], 1, 1e-6);
        mfl_estimator_use_map(robot->estimator, other.map, false);
        assert_near(robot_drive(robot, 10).state_s[MFL_SEARCHING], 10, 1e-6);
        robot_destroy(robot);
    }
    mfl_map_release(&other.map);
}

TEST(a_saved_pose_is_checked_first)
{
    for (int moved = 0; moved <= 6; moved++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
        struct mfl_hint saved = {robot->body, .doubtful = true};
        saved.body.position_m.x += moved;
        mfl_estimator_set_biases(robot->estimator, (const struct vec3[7]){{0.01}});
        struct mfl_err err;
        assert_int_equal(mfl_estimator_set_pose(robot->estimator, &saved, &err), 0);
        robot->wanted_mps = robot->wanted_radps = 0;
        assert_below(robot_drive(robot, 0.05).state_s[MFL_TRACKING], 0);
        assert_below(robot_drive(robot, 2).misled_s, 0);
        assert_true(moved || robot->pose.state == MFL_TRACKING);
        robot->wanted_mps = 0.9;
        assert_below(robot_drive(robot, 3).misled_s, 0);
        assert_int_equal(robot->pose.state, MFL_TRACKING);
        robot_destroy(robot);
    }
}

static struct mfl_search *drive_to_search(struct robot *robot, double seconds)
{
    struct mfl_search *search = NULL;
    for (long left = lround(seconds / robot->period_s); left > 0; left--) {
        struct mfl_frame frame = robot_move(robot);
        mfl_estimator_step(robot->estimator, &frame, &robot->pose);
    }
    search = mfl_estimator_take_search(robot->estimator);
    assert_non_null(search);
    assert_null(mfl_estimator_take_search(robot->estimator));
    mfl_search_run(search, NULL);
    return search;
}

TEST(a_slow_search_catches_up_unless_overtaken)
{
    for (int overtaken = 0; overtaken < 2; overtaken++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
        struct mfl_search *search = drive_to_search(robot, 3);
        assert_near(robot_drive(robot, 2).state_s[MFL_SEARCHING], 2, 1e-6);
        struct mfl_err err;
        if (overtaken)
            assert_int_equal(mfl_estimator_relocalize(robot->estimator, NULL, &err), 0);
        mfl_estimator_finish_search(robot->estimator, &search);
        assert_null(search);
        robot_drive(robot, robot->period_s);
        assert_int_equal(robot->pose.state, overtaken ? MFL_SEARCHING : MFL_TRACKING);
        assert_true(overtaken || robot_error_m(robot) < 0.1);
        robot_destroy(robot);
    }
}

static void run_backwards(void *self, size_t count, mfl_part_fn *part, void *job)
{
    *(size_t *)self += count;
    while (count-- > 0)
        part(job, count);
}

static void run_forwards(void *self, size_t count, mfl_part_fn *part, void *job)
{
    *(size_t *)self += count;
    mfl_execute(NULL, count, part, job);
}

TEST(only_the_seed_changes_a_run)
{
    for (enum mfl_method method = 0; method <= MFL_METHOD_IDF; method++) {
        struct vec3 ends_m[3];
        for (int run = 0; run < 3; run++) {
            size_t parts = 0;
            struct mfl_executor executor = {run ? run_backwards : run_forwards, &parts};
            struct robot *robot = robot_create(
                &hall,
                (struct robot_options){.method = method, .seed = run / 2, .unplaced = true, .executor = &executor});
            robot->random.state = 0;
            robot_drive(robot, 2.5);
            assert_true(parts > 0);
            ends_m[run] = robot->pose.body.position_m;
            robot_destroy(robot);
        }
        assert_memory_equal(&ends_m[0], &ends_m[1], sizeof *ends_m);
        /* The default estimator draws no samples. */
        assert_int_equal(vec3_distance(ends_m[0], ends_m[2]) > 0, method == MFL_METHOD_IDF);
    }
}

TEST(work_done_between_frames_changes_no_pose)
{
    struct robot *eager = robot_create(&hall, (struct robot_options){0}),
                 *lazy = robot_create(&hall, (struct robot_options){0});
    int put_off = 0;
    for (int frame = 0; frame < 100; frame++) {
        robot_drive(eager, eager->period_s);
        robot_drive(lazy, lazy->period_s);
        put_off += mfl_estimator_has_work(eager->estimator);
        mfl_estimator_work(eager->estimator);
        assert_false(mfl_estimator_has_work(eager->estimator));
        assert_memory_equal(&eager->pose.body, &lazy->pose.body, sizeof lazy->pose.body);
    }
    assert_in_range(put_off, 19, 30); /* A batch in five frames, and the second may take ten. */
    robot_destroy(eager);
    robot_destroy(lazy);
}

static int count_searches(struct robot *robot, double seconds)
{
    int count = 0;
    for (long left = lround(seconds / robot->period_s); left > 0; left--) {
        struct mfl_frame frame = robot_move(robot);
        mfl_estimator_step(robot->estimator, &frame, &robot->pose);
        struct mfl_search *search = mfl_estimator_take_search(robot->estimator);
        if (search) {
            count++;
            mfl_search_run(search, NULL);
            mfl_estimator_finish_search(robot->estimator, &search);
        }
    }
    return count;
}

TEST(searching_rests_while_the_robot_does)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
    robot->speed_mps = robot->yaw_rate_radps = robot->wanted_mps = robot->wanted_radps = 0;
    assert_in_range(count_searches(robot, 3), 1, 4);
    assert_int_equal(count_searches(robot, 5), 0);
    robot->wanted_mps = 0.9;
    assert_true(robot_drive_until(robot, MFL_TRACKING, 4));
    assert_below(robot_error_m(robot), 0.1);
    robot_destroy(robot);
}

/* These fields are so smooth that a metre of one now and then fits another. With a supposed magnet, most would. */
TEST(few_starts_on_another_site_give_a_fix)
{
    int fixes = 0;
    for (uint64_t seed = 11; seed < 31; seed++) {
        struct world other = world_create((struct world_options){.seed = seed});
        struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
        mfl_estimator_use_map(robot->estimator, other.map, false);
        fixes += robot_drive_until(robot, MFL_TRACKING, 3);
        robot_destroy(robot);
        mfl_map_release(&other.map);
    }
    assert_in_range(fixes, 0, 3);
}

TEST(robots_that_start_together_work_in_turn)
{
    int working[5] = {0};
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct robot *robot = robot_create(&hall, (struct robot_options){.seed = seed});
        robot_drive(robot, 0.3);
        for (size_t frame = 0; frame < COUNT(working); frame++) {
            robot_drive(robot, robot->period_s);
            working[frame] += mfl_estimator_has_work(robot->estimator);
        }
        robot_destroy(robot);
    }
    for (size_t frame = 0; frame < COUNT(working); frame++)
        assert_in_range(working[frame], 1, 16);
}

/* One sensor needs metres to be sure. A wrong place that fits one of them would fit it every time. */
TEST(the_same_ground_is_evidence_only_once)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.sensors = 1, .unplaced = true});
    robot->with_odometry = true;
    robot->wanted_radps = 0;
    for (int pass = 0; pass < 16; pass++) {
        robot->wanted_mps = pass % 2 ? -0.4 : 0.4;
        assert_below(robot_drive(robot, 1.6).state_s[MFL_TRACKING], 0);
    }
    robot->wanted_mps = 0.9;
    robot->wanted_radps = 0.3;
    assert_true(robot_drive_until(robot, MFL_TRACKING, 20));
    assert_below(robot_error_m(robot), 0.2);
    robot_destroy(robot);
}

/* Returns how many searches it took to be found. The one of this number is handed back so many frames late. */
static int find_with_delay(int late_one, int frames)
{
    struct robot *robot = robot_create(&hall, (struct robot_options){.unplaced = true});
    struct mfl_search *search = NULL;
    int count = 0;
    for (int frame = 0, due = 0; robot->pose.state != MFL_TRACKING; frame++) {
        assert_true(frame < frames + 2000);
        struct mfl_frame next = robot_move(robot);
        mfl_estimator_step(robot->estimator, &next, &robot->pose);
        if (!search && (search = mfl_estimator_take_search(robot->estimator))) {
            mfl_search_run(search, NULL);
            due = frame + (++count == late_one ? frames : 0);
        }
        if (search && frame == due)
            mfl_estimator_finish_search(robot->estimator, &search);
    }
    assert_below(robot_error_m(robot), 0.1);
    mfl_search_destroy(&search);
    robot_destroy(robot);
    return count;
}

/* The history holds 12.8 s. */
TEST(a_fix_may_come_back_just_as_the_history_runs_out)
{
    int last = find_with_delay(0, 0);
    for (int frames = 1265; frames <= 1300; frames += 5)
        assert_true(find_with_delay(last, frames) >= last);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_the_right_storey),
        cmocka_unit_test(finds_every_kind_of_rig),
        cmocka_unit_test(a_parked_robot_is_never_misplaced),
        cmocka_unit_test(twin_places_stay_ambiguous_until_a_region_is_given),
        cmocka_unit_test(another_site_is_never_tracked_on),
        cmocka_unit_test(a_saved_pose_is_checked_first),
        cmocka_unit_test(a_slow_search_catches_up_unless_overtaken),
        cmocka_unit_test(only_the_seed_changes_a_run),
        cmocka_unit_test(work_done_between_frames_changes_no_pose),
        cmocka_unit_test(searching_rests_while_the_robot_does),
        cmocka_unit_test(few_starts_on_another_site_give_a_fix),
        cmocka_unit_test(robots_that_start_together_work_in_turn),
        cmocka_unit_test(the_same_ground_is_evidence_only_once),
        cmocka_unit_test(a_fix_may_come_back_just_as_the_history_runs_out),
    };
    return cmocka_run_group_tests(tests, open_hall, close_hall);
}
