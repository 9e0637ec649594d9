#include "tests/unit/file/reading.h"

#define HEADER "t,a_x,a_y,a_z\n"

static const struct mfl_rig rig = {.ut_per_unit = 1, .sensor_count = 1, .sensors = {{.name = "a"}}};

static const struct whole_log *read_log(const char *text)
{
    write_text("log.csv", text);
    return read_whole_log("log.csv", &rig);
}

static void odd_layouts_read_right(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "# t a_x a_y a_z\n0.5 1 -2 3\n",
        "% columns: t, a_x, a_y, a_z\n0.5 1 -2 3\n",
        "Time [ms],A X (mG),a.y [nT],a-z (\u00b5T)\n500,10,-2000,3\n",
        "t_us,a_x_G,a_y,a_z\n500000,0.01,-2,3\n",
        HEADER "ms,mT,-,uT\n500,0.001,-2,3\n",
        HEADER "-,-,-,-\n0.5,1,-2,3\n",
        "T,t,a_x,a_y,a_z\n21.5,0.5,1,-2,3\n",
        "t,a_x,a_y,a_z,\n0.5,1,-2,3,\n",
        ",t,a_x,a_y,a_z\n0,0.5,1,-2,3\n",
        "sep=;\nt;a_x;a_y;a_z\n0,5;1;-2;3\n",
        "note,t,a_x,a_y,a_z\n\"two,\nlines \"\"quoted\"\"\",0.5,1,-2,3\n",
        HEADER "0.5,\u00a01,\u22122,+3\n",
        HEADER "# a comment\n" HEADER "0.5,1,-2,3",
        HEADER "1970-01-01T01:00:00.5+01,1,-2,3\n",
    };
    for (size_t i = 0; i < COUNT(texts); i++) {
        const struct whole_log *log = read_log(texts[i]);
        if (log->rc < 0 || log->count != 1 || *log->warnings)
            fail_msg("%s%s in\n%s", log->warnings, log->rc < 0 ? log->err.text : "", texts[i]);
        assert_near(log->frames[0].t_s, 0.5, 0);
        assert_vec3_near(log->frames[0].readings[0], (struct vec3){1, -2, 3}, 1e-12);
    }
}

static void faults_name_their_line_and_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "log.csv is empty"},
        {HEADER, "has a header but no rows"},
        {"0,1,2,3\n", "log.csv:1: found no header"},
        {"Title\nt,a_x,a_y\n0,1,2\n", "log.csv:2: no column 'a_z'"},
        {"t,a_x,a_y,a_z,a_x\n0,1,2,3,4\n", "log.csv:1: two columns could be 'a_x'"},
        {"t,a_x,a_y,a_z,odom_v\n0,1,2,3,4\n", "odometry needs both"},
        {"t,a_x,a_y,a_z,gyro_z\n0,1,2,3,4\n", "no column 'gyro_x'"},
        {"t,a_x [m],a_y,a_z\n0,1,2,3\n", "log.csv:1: column 'a_x' cannot be in m"},
        {HEADER "0,1,2,3\n\n1,1,2\n2,1,2,3\n", "log.csv:4: 3 cells where the header has 4"},
        {HEADER "0,1,5,2,5,3,5\n", "decimal commas need semicolons"},
        {HEADER "0,1,2,3\n1,1,two,3\n", "log.csv:3: 'two' in column 'a_y' is not a number"},
        {HEADER "0,1,2,3\n1,#DIV/0!,2,3\n", "log.csv:3: '#DIV/0!'"},
        {HEADER "0,1,2,3\n#REF!,1,2,3\n", "log.csv:3: '#REF!' is not a time"},
        {HEADER "0,1,2,3\n,1,2,3\n", "log.csv:3: the row has no time"},
        {HEADER "01/02/2024 12:00:00,1,2,3\n", "is not a time"},
        {HEADER "2024-02-30T12:00:00Z,1,2,3\n", "is not a time"},
        {HEADER "0,\"1,234.5\",2,3\n", "log.csv:2: '1,234.5' has its digits in groups"},
        {"t;a_x;a_y;a_z\n0,5;1;2;3\n1;1.234;2;3\n", "log.csv:3: '1.234' has a '.' where line 2 has ','"},
        {HEADER "0,1,2,3\n1,\"1,2,3\n2,1,2,3\n", "log.csv:3: a quote is opened and never closed"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        const struct whole_log *log = read_log(cases[i][0]);
        if (log->rc >= 0)
            fail_msg("accepted:\n%s", cases[i][0]);
        assert_contains(log->err.text, cases[i][1]);
    }
}

static void doubts_are_warned_of(void **state)
{
    (void)state;
    assert_contains(read_log("t;a_x;a_y;a_z\n0;1,234;2;3\n")->warnings, "could group thousands");
    assert_contains(read_log("t,a_x [LSB],a_y,a_z\n0,1,2,3\n")->warnings, "the unit 'LSB'");
    assert_contains(read_log(HEADER "0,1,2,3.25\n1,1,2,3.2")->warnings, "log.csv:3: the last line has no ending");
}

static const struct whole_log *read_times(long long first, long long step)
{
    char text[1024], *end = stpcpy(text, HEADER);
    for (int i = 0; i < 10; i++)
        end += sprintf(end, "%lld,1,2,3\n", first + i * step);
    return read_log(text);
}

static void the_unit_of_time_is_found_or_asked_for(void **state)
{
    (void)state;
    for (long long scale = 1000; scale <= 1000000000; scale *= 1000)
        assert_near(read_times(1714564800 * scale, scale / 100)->frames[1].t_s, 1714564800.01, 0);
    assert_near(read_times(0, 10000000)->frames[1].t_s, 0.01, 0);
    assert_contains(read_times(0, 1)->warnings, "if they are milliseconds");
    for (long long step = 10; step <= 100000; step *= 10) {
        const struct whole_log *log = read_times(5000, step);
        assert_int_equal(log->rc, -EINVAL);
        assert_contains(log->err.text, "name the column t_s, t_ms, t_us or t_ns");
    }
}

static void one_missing_axis_costs_only_that_reading(void **state)
{
    (void)state;
    const struct whole_log *log =
        read_log("t,a_x,a_y,a_z,odom_v,odom_w\n0,1,,3,1,2\n0.1,1,2,3,,2\n0.2,1e999,2,3,1,2\n");
    assert_int_equal(log->count, 3);
    assert_true(!log->frames[0].present && log->frames[0].has_odometry);
    assert_true(log->frames[1].present && !log->frames[1].has_odometry);
    assert_false(log->frames[2].present);
}

static void sensors_with_like_names_keep_their_own_columns(void **state)
{
    (void)state;
    static const struct mfl_rig alike = {.ut_per_unit = 1, .sensor_count = 2, .sensors = {{"m1"}, {"m_1"}}};
    write_text("log.csv", "t,m_1_x,m_1_y,m_1_z,m1_x,m1_y,m1_z\n0,4,5,6,1,2,3\n");
    assert_vec3_near(read_whole_log("log.csv", &alike)->frames[0].readings[0], (struct vec3){1, 2, 3}, 0);
    write_text("log.csv", "t,m1_x,m1_y,m1_z\n0,1,2,3\n");
    assert_contains(read_whole_log("log.csv", &alike)->err.text, "no column 'm_1_x'");
}

static void an_imu_is_converted_and_never_takes_a_magnetometers_columns(void **state)
{
    (void)state;
    static const struct mfl_rig named = {.ut_per_unit = 1, .sensor_count = 1, .sensors = {{"Gyro"}}};
    const struct mfl_frame *frame =
        read_log("t,a_x,a_y,a_z,gyro_x [deg/s],gyro_y,gyro_z,accel_x,accel_y,accel_z (g)\n0,1,2,3,180,5,6,7,8,1\n")
            ->frames;
    assert_vec3_near(frame->imu.rate_radps, (struct vec3){M_PI, 5, 6}, 1e-12);
    assert_vec3_near(frame->imu.force_mps2, (struct vec3){7, 8, 9.80665}, 1e-12);
    write_text("log.csv", "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n0,1,2,3,4,5,6\n");
    frame = read_whole_log("log.csv", &named)->frames;
    assert_true(frame->present && !frame->has_imu);
    assert_vec3_near(frame->readings[0], (struct vec3){1, 2, 3}, 0);
}

static void the_widest_rig_reads_back_exactly(void **state)
{
    (void)state;
    static struct mfl_rig wide = {.ut_per_unit = 1e6, .sensor_count = MFL_MAX_SENSORS};
    static struct mfl_frame frames[20];
    struct mfl_random random = {1};
    for (size_t i = 0; i < wide.sensor_count; i++)
        snprintf(wide.sensors[i].name, MFL_NAME_SIZE, "%063zu", i);
    FILE *stream = fopen("log.csv", "w");
    mfl_log_write_header(stream, &wide, MFL_LOG_ALL);
    for (size_t k = 0; k < COUNT(frames); k++) {
        double x = mfl_random_normal(&random);
        frames[k] = (struct mfl_frame){.t_s = 1.7e9 + 0.01 * (double)k + 1e-3 * x,
                                       .has_odometry = k % 2,
                                       .has_imu = k % 5,
                                       .odometry = {x, x / 3, k % 3, x / 7},
                                       .imu = {{x, 2 * x, 3 * x}, k % 4, {-x, x / 9, 9.8}}};
        for (size_t i = 0; i < wide.sensor_count; i++)
            mfl_frame_set(&frames[k], i, (struct vec3){pick(&random, 9) ? x * 1e-5 : NAN, -x / 7e5, (double)i * x});
        mfl_log_write_frame(stream, &wide, MFL_LOG_ALL, &frames[k]);
    }
    fclose(stream);
    const struct whole_log *log = read_whole_log("log.csv", &wide);
    assert_int_equal(log->count, COUNT(frames));
    for (size_t k = 0; k < COUNT(frames); k++) {
        const struct mfl_frame *got = &log->frames[k], *want = &frames[k];
        assert_true(got->t_s == want->t_s && got->present == want->present &&
                    mfl_log_aids_of(got) == mfl_log_aids_of(want));
        assert_true(!got->odometry.has_sideways || got->odometry.sideways_mps == want->odometry.sideways_mps);
        if (got->has_imu)
            assert_vec3_near(got->imu.rate_radps, want->imu.rate_radps, 0);
        if (got->imu.has_force)
            assert_vec3_near(got->imu.force_mps2, want->imu.force_mps2, 0);
        assert_true(!want->has_odometry || got->odometry.yaw_rate_radps == want->odometry.yaw_rate_radps);
        for (size_t i = 0; i < wide.sensor_count; i++)
            if (mfl_frame_has(want, i))
                assert_vec3_near(got->readings[i], want->readings[i], 0);
    }
}

static void too_many_columns_are_refused(void **state)
{
    (void)state;
    char text[4096], *end = stpcpy(text, "t,a_x,a_y,a_z");
    for (int i = 0; i < 1021; i++)
        end = stpcpy(end, ",n");
    assert_contains(read_log(text)->err.text, "log.csv:1: more than the limit of 1024 columns");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(odd_layouts_read_right),
        scratch_test(faults_name_their_line_and_cause),
        scratch_test(doubts_are_warned_of),
        scratch_test(the_unit_of_time_is_found_or_asked_for),
        scratch_test(one_missing_axis_costs_only_that_reading),
        scratch_test(sensors_with_like_names_keep_their_own_columns),
        scratch_test(an_imu_is_converted_and_never_takes_a_magnetometers_columns),
        scratch_test(the_widest_rig_reads_back_exactly),
        scratch_test(too_many_columns_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
