#include "tests/unit/serial/bench.h"

#include <string.h>

static struct mfl_serial_settings text_settings(const char *columns)
{
    struct mfl_serial_settings settings = mfl_serial_settings_default();
    struct mfl_err err;
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_framing", "Text", &err), 0);
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_columns", columns, &err), 0);
    return settings;
}

static struct bench decode(const char *columns, size_t sensors, const char *text)
{
    struct bench bench = bench_start(text_settings(columns), sensors);
    bench_feed(&bench, "\n", 1, 0);
    bench_feed(&bench, text, strlen(text), 1);
    return bench;
}

static void lines_read_alike_however_a_sketch_prints_them(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "1.5,-2,30\n"},
        {"", "1.5, -2, 30\r\n"},
        {"", "  1.5 -2   30 \r"},
        {"", "1.5\t-2\t30\t\n"},
        {"", "1.5;-2;+30;\n\n\n"},
        {"", "1.5 | -2 | 3e1\n"},
        {"", "x:1.5,y:-2,z:30\n"},
        {"", "X = 1.5, Y = -2, Z = 30\n"},
        {"m0 *", "X: 1.5  Y: -2  Z: 30  uT\r\n"},
        {"*,M0_Z,-,m0_x,m0_y", "$MAG,30,7,1.5,-2\n"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct bench bench = decode(cases[i][0], 1, cases[i][1]);
        assert_int_equal(bench.frames.count, 1);
        assert_near(vec3_distance(bench.frames.items[0].readings[0], (struct vec3){1.5, -2, 30}), 0, 0);
        assert_false(bench.frames.items[0].has_odometry);
        assert_int_equal(bench.counts->skipped_bytes, 0);
        bench_finish(&bench);
    }
}

static void banners_and_damaged_lines_are_counted_and_never_read(void **state)
{
    (void)state;
    static const char *const lines[] = {
        "Gyro offsets are 83.7, -293.8, -380.5\n",
        "1,2,3,4,5\n",
        "1,2,3,4,5,6,7\n",
        "1,2,3,4,5,61,2,3,4,5,6\n",
        "1,2,3,4,5\xff,6\n",
        "1,2,3,4.5.1,5,6\n",
        "1,2,3,4,5,6,,\n",
    };
    for (size_t i = 0; i < COUNT(lines); i++) {
        struct bench bench = decode("- - - m0", 1, lines[i]);
        bench_feed(&bench, "1,2,3,4,5,6\0007\n0,0,0,7,8,9\n", 26, 2);
        assert_int_equal(bench.counts->bad_frames, 2);
        assert_int_equal(bench.frames.count, 1);
        assert_near(bench.frames.items[0].readings[0].x, 7, 0);
        bench_finish(&bench);
    }
}

static void the_tail_of_a_line_is_never_taken_for_a_line(void **state)
{
    (void)state;
    static char endless[MFL_SERIAL_FEED_SIZE];
    memset(endless, '1', sizeof endless);
    struct bench bench = bench_start(text_settings(""), 1);
    bench_feed(&bench, "3.4,5,6\n", 8, 0);
    bench_feed(&bench, endless, sizeof endless, 1);
    bench_feed(&bench, "3.4,5,6\n2", 9, 2);
    mfl_serial_decoder_restart(bench.decoder);
    bench_feed(&bench, "3.4,5,6\n23.4,5,6\n", 17, 3);
    assert_int_equal(bench.frames.count, 1);
    assert_near(bench.frames.items[0].readings[0].x, 23.4, 0);
    bench_finish(&bench);
}

static void a_sensor_without_a_number_is_missing(void **state)
{
    (void)state;
    struct bench bench = decode("m0 m1 odom_v odom_w", 2, "nan,2,3,4,5,6,0.5,0.1\n1,2,3,,,,,\n1,ovf,3,inf,5,6,1,nan\n");
    assert_int_equal(bench.frames.count, 3);
    const struct mfl_frame *frames = bench.frames.items;
    assert_true(frames[0].present == 2 && frames[1].present == 1 && frames[2].present == 0);
    assert_true(frames[0].has_odometry && !frames[1].has_odometry && !frames[2].has_odometry);
    assert_near(frames[0].odometry.yaw_rate_radps, 0.1, 0);
    bench_finish(&bench);
}

static void lines_of_one_read_are_spread_at_the_speed_of_the_wire(void **state)
{
    (void)state;
    struct bench bench = decode("", 1, "1,2,3\n4,5,6\n");
    assert_near(bench.frames.items[0].t_s, 1 - 6 * 10 / 115200.0, 1e-12);
    assert_near(bench.frames.items[1].t_s, 1, 1e-12);
    bench_finish(&bench);
}

static void a_time_column_beats_the_arrival_and_may_wrap(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"t m0", "7.00,1,2,3\n", "7.02,1,2,3\n"},
        {"t_ms m0", "4294967286,1,2,3\n", "10,1,2,3\n"},
        {"t_us m0", "2147473648,1,2,3\n", "-2147473648,1,2,3\n"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct bench bench = decode(cases[i][0], 1, cases[i][1]);
        bench_feed(&bench, cases[i][2], strlen(cases[i][2]), 1.1);
        assert_near(bench.frames.items[1].t_s, 1.02, 1e-6);
        bench_finish(&bench);
    }
}

static void wrong_columns_are_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"m0", "lacks m1_x"},
        {"m0 m1_x m1_y", "lacks m1_z"},
        {"m0 m1 m2", "unknown column 'm2'"},
        {"m0 m1 m0_y", "'m0_y' repeats"},
        {"t t_ms m0 m1", "'t_ms' repeats"},
        {"m0 m1 odom_v", "both odom_v and odom_w"},
    };
    struct mfl_rig rig = rig_of(2);
    struct mfl_err err;
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct mfl_serial_settings settings = text_settings(cases[i][0]);
        assert_int_equal(mfl_serial_check(&settings, &rig, &err), -EINVAL);
        assert_non_null(strstr(err.text, cases[i][1]));
    }
    struct mfl_serial_settings binary = text_settings("m0 m1");
    binary.framing = MFL_FRAMING_BINARY;
    assert_int_equal(mfl_serial_check(&binary, &rig, &err), -EINVAL);
}

static void a_bad_setting_changes_nothing(void **state)
{
    (void)state;
    struct mfl_serial_settings settings = mfl_serial_settings_default(), before = settings;
    struct mfl_err err;
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_baud", "9600.5", &err), -EINVAL);
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_baud", "-9600", &err), -EINVAL);
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_framing", "json", &err), -EINVAL);
    assert_int_equal(mfl_serial_settings_set(&settings, "baud", "9600", &err), -ENOENT);
    assert_true(mfl_serial_settings_equal(&settings, &before));
    assert_int_equal(mfl_serial_settings_set(&settings, "serial_baud", "9600", &err), 0);
    assert_false(mfl_serial_settings_equal(&settings, &before));
}

static void aids_have_columns_of_their_own(void **state)
{
    (void)state;
    struct bench bench = decode("m0 odom_v odom_w odom_vy gyro accel_z accel_y accel_x", 1,
                                "1,2,3,4,5,6,7,8,9,12,11,10\n1,2,3,4,5,nan,7,8,9,,,nan\n1,2,3,,,6,,,,12,11,10\n");
    assert_int_equal(bench.frames.count, 3);
    const struct mfl_frame *all = bench.frames.items, *some = all + 1, *none = all + 2;
    assert_true(all->odometry.has_sideways && all->odometry.sideways_mps == 6 && all->has_imu && all->imu.has_force);
    assert_near(vec3_distance(all->imu.rate_radps, (struct vec3){7, 8, 9}), 0, 0);
    assert_near(vec3_distance(all->imu.force_mps2, (struct vec3){10, 11, 12}), 0, 0);
    assert_true(some->has_odometry && !some->odometry.has_sideways && some->has_imu && !some->imu.has_force);
    assert_false(none->has_odometry || none->has_imu);
    bench_finish(&bench);

    static const char *const partial[] = {"m0 odom_vy", "m0 gyro_z", "m0 accel", "m0 gyro accel_x"};
    struct mfl_rig rig = rig_of(1);
    struct mfl_err err;
    for (size_t i = 0; i < COUNT(partial); i++) {
        struct mfl_serial_settings settings = text_settings(partial[i]);
        assert_int_equal(mfl_serial_check(&settings, &rig, &err), -EINVAL);
    }
    strcpy(rig.sensors[0].name, "gyro");
    struct mfl_serial_settings settings = text_settings("gyro");
    assert_int_equal(mfl_serial_check(&settings, &rig, &err), 0);
}

/* Lines at 100 Hz from then until then, whose clock runs at this rate. Returns the largest error of their times. */
static double run_clock(struct bench *bench, double from_s, double until_s, double rate)
{
    double worst_s = 0;
    for (long n = lround(100 * from_s); n < lround(100 * until_s); n++) {
        char line[64];
        double now_s = (double)n / 100;
        bench_feed(bench, line, (size_t)sprintf(line, "%.6f,1,2,3\n", 5000 + rate * now_s), now_s);
        worst_s = fmax(worst_s, fabs(bench->frames.items[bench->frames.count - 1].t_s - now_s));
    }
    return worst_s;
}

static void a_clock_that_cannot_be_believed_is_named_and_arrivals_stand_in(void **state)
{
    (void)state;
    static const struct {
        double rate;
        const char *word;
    } cases[] = {{0, "stands still"},   {-1, "backwards"}, {1e3, "milliseconds"},
                 {1e6, "microseconds"}, {0.5, "slow"},     {2, "fast"}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct bench bench = decode("t m0", 1, "");
        run_clock(&bench, 1, 5, 1.01);
        assert_null(bench.counts->clock_fault);
        assert_near(run_clock(&bench, 5, 7, cases[i].rate), 0, 0.5);
        assert_true(bench.counts->clock_fault && strstr(bench.counts->clock_fault, cases[i].word));
        assert_near(run_clock(&bench, 7, 9, cases[i].rate), 0, 0.001);
        assert_near(run_clock(&bench, 9, 13, 1), 0, 0.01);
        assert_null(bench.counts->clock_fault);
        bench_finish(&bench);
    }
}

static void stalls_and_bursts_are_no_fault_of_the_clock(void **state)
{
    (void)state;
    struct bench bench = decode("t m0", 1, "");
    for (int n = 100; n < 3000; n++) {
        char line[64];
        int arrival = n % 500 < 200 ? n - n % 500 + 200 : n;
        bench_feed(&bench, line, (size_t)sprintf(line, "%.2f,1,2,3\n", n / 100.0), arrival / 100.0 + n * 1e-7);
        assert_null(bench.counts->clock_fault);
    }
    bench_finish(&bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_read_alike_however_a_sketch_prints_them),
        cmocka_unit_test(banners_and_damaged_lines_are_counted_and_never_read),
        cmocka_unit_test(the_tail_of_a_line_is_never_taken_for_a_line),
        cmocka_unit_test(a_sensor_without_a_number_is_missing),
        cmocka_unit_test(lines_of_one_read_are_spread_at_the_speed_of_the_wire),
        cmocka_unit_test(a_time_column_beats_the_arrival_and_may_wrap),
        cmocka_unit_test(aids_have_columns_of_their_own),
        cmocka_unit_test(a_clock_that_cannot_be_believed_is_named_and_arrivals_stand_in),
        cmocka_unit_test(stalls_and_bursts_are_no_fault_of_the_clock),
        cmocka_unit_test(wrong_columns_are_named),
        cmocka_unit_test(a_bad_setting_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
