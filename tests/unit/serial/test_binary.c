#include "tests/unit/serial/bench.h"

#include <string.h>

#include "proto/base/random.h"
#include "proto/serial/firmware/mfl_serial.h"

#define FRAME_SIZE MFL_SERIAL_FRAME_SIZE(2, false)

/* A frame of two sensors at 100 Hz, whose first value is its number. */
static void encode(uint8_t out[FRAME_SIZE], uint16_t number)
{
    mfl_serial_encode(out, number, number * 10000U, (float[]){number, 2, 3, 4, 5, 6}, 2, NULL);
}

static void send_frame(struct bench *bench, uint16_t number)
{
    uint8_t bytes[FRAME_SIZE];
    encode(bytes, number);
    bench_feed(bench, bytes, sizeof bytes, number * 0.01);
}

static void the_documented_example_is_what_the_encoder_writes(void **state)
{
    (void)state;
    static const uint8_t documented[] = {0xb7, 0x4d, 0x01, 0x00, 0x0c, 0x00, 0x07, 0x00, 0x40, 0x42,
                                         0x0f, 0x00, 0x00, 0x00, 0xa0, 0x41, 0x00, 0x00, 0xc0, 0xbf,
                                         0x00, 0x00, 0x34, 0xc2, 0x0b, 0x8f, 0xa8, 0xd2};
    uint8_t bytes[MFL_SERIAL_FRAME_SIZE(1, false)];
    assert_int_equal(mfl_serial_encode(bytes, 7, 1000000, (float[]){20, -1.5F, -45}, 1, NULL), sizeof documented);
    assert_memory_equal(bytes, documented, sizeof documented);
}

static void round_trip(struct mfl_random *random, size_t sensors)
{
    struct bench bench = bench_start(mfl_serial_settings_default(), sensors);
    for (uint16_t n = 0; n < 20; n++) {
        float field[3 * MFL_MAX_SENSORS], odometry[2] = {0.5F, -0.25F};
        for (size_t i = 0; i < 3 * sensors; i++)
            field[i] = mfl_random_bits(random) % 20 ? (float)mfl_random_uniform(random, -100, 100) : NAN;
        uint8_t bytes[MFL_SERIAL_FRAME_SIZE(MFL_MAX_SENSORS, true)];
        size_t size =
            mfl_serial_encode(bytes, (uint16_t)(65530 + n), n * 10000U, field, sensors, n % 2 ? odometry : NULL);
        size_t cut = mfl_random_bits(random) % size;
        bench_feed(&bench, bytes, cut, n * 0.01);
        bench_feed(&bench, bytes + cut, size - cut, n * 0.01);

        assert_int_equal(bench.frames.count, n + 1);
        const struct mfl_frame *frame = &bench.frames.items[n];
        assert_int_equal(frame->has_odometry, n % 2);
        assert_true(n % 2 == 0 || (frame->odometry.speed_mps == 0.5 && frame->odometry.yaw_rate_radps == -0.25));
        for (size_t i = 0; i < sensors; i++) {
            struct vec3 sent = {field[3 * i], field[3 * i + 1], field[3 * i + 2]};
            assert_int_equal(mfl_frame_has(frame, i), vec3_is_finite(sent));
            assert_true(!vec3_is_finite(sent) || vec3_distance(frame->readings[i], sent) == 0);
        }
    }
    assert_int_equal(bench.counts->skipped_bytes + bench.counts->lost_frames + bench.counts->clock_resets, 0);
    bench_finish(&bench);
}

static void what_firmware_encodes_is_decoded_however_it_is_split(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    for (size_t sensors = 1; sensors <= MFL_MAX_SENSORS; sensors++)
        round_trip(&random, sensors);
}

static void every_mix_of_aids_is_decoded(void **state)
{
    (void)state;
    static const float values[] = {1, 2, 3, 4, 5, 6, 7, 8, 9};
    struct bench bench = bench_start(mfl_serial_settings_default(), 1);
    for (uint16_t mix = 0; mix < 16; mix++) {
        struct mfl_serial_aids aids = {mix & 1 ? values : NULL, mix & 2 ? values + 2 : NULL,
                                       mix & 4 ? values + 3 : NULL, mix & 8 ? values + 6 : NULL};
        uint8_t bytes[MFL_SERIAL_MAX_FRAME_SIZE(1)];
        bench_feed(&bench, bytes, mfl_serial_encode_aided(bytes, mix, mix * 10000U, values, 1, &aids), mix * 0.01);
        assert_int_equal(bench.frames.count, mix + 1);
        const struct mfl_frame *frame = &bench.frames.items[mix];
        assert_int_equal(frame->has_odometry && frame->odometry.yaw_rate_radps == 2, mix & 1);
        assert_int_equal(frame->odometry.has_sideways && frame->odometry.sideways_mps == 3, (mix & 3) == 3);
        assert_int_equal(frame->has_imu && frame->imu.rate_radps.x == 4, (mix & 4) == 4);
        assert_int_equal(frame->imu.has_force && frame->imu.force_mps2.z == 9, (mix & 12) == 12);
    }
    bench_finish(&bench);
}

static void expect_only_that_frame_lost(const uint8_t *damaged, size_t size)
{
    struct bench bench = bench_start(mfl_serial_settings_default(), 2);
    send_frame(&bench, 0);
    bench_feed(&bench, damaged, size, 0.01);
    send_frame(&bench, 2);
    assert_int_equal(bench.frames.count, 2);
    assert_near(bench.frames.items[1].readings[0].x, 2, 0);
    assert_int_equal(bench.counts->lost_frames, 1);
    assert_int_equal(bench.counts->skipped_bytes, size);
    bench_finish(&bench);
}

static void any_flipped_bit_costs_one_frame(void **state)
{
    (void)state;
    for (size_t bit = 0; bit < 8 * FRAME_SIZE; bit++) {
        uint8_t bytes[FRAME_SIZE];
        encode(bytes, 1);
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        expect_only_that_frame_lost(bytes, sizeof bytes);
    }
}

static void any_run_of_lost_bytes_costs_one_frame(void **state)
{
    (void)state;
    for (size_t from = 0; from < FRAME_SIZE; from++) {
        for (size_t to = from + 1; to <= FRAME_SIZE; to++) {
            uint8_t bytes[FRAME_SIZE];
            encode(bytes, 1);
            memmove(bytes + from, bytes + to, FRAME_SIZE - to);
            expect_only_that_frame_lost(bytes, FRAME_SIZE - (to - from));
        }
    }
}

static void a_restart_of_the_board_loses_no_frames(void **state)
{
    (void)state;
    static const char banner[] = "Sensor board 1.2\r\nready\r\n";
    struct bench bench = bench_start(mfl_serial_settings_default(), 2);
    uint8_t first[FRAME_SIZE];
    encode(first, 0);
    send_frame(&bench, 50000);
    bench_feed(&bench, banner, strlen(banner), 501);
    bench_feed(&bench, first, sizeof first, 502);
    assert_int_equal(bench.frames.count, 2);
    assert_near(bench.frames.items[1].t_s, 502, 1e-9);
    assert_int_equal(bench.counts->skipped_bytes, strlen(banner));
    assert_int_equal(bench.counts->clock_resets, 1);
    assert_int_equal(bench.counts->lost_frames + bench.counts->bad_frames, 0);
    bench_finish(&bench);
}

static void a_board_with_other_sensors_is_explained(void **state)
{
    (void)state;
    struct bench bench = bench_start(mfl_serial_settings_default(), 3);
    send_frame(&bench, 0);
    assert_int_equal(bench.counts->bad_frames, 1);
    assert_string_equal(bench.counts->last_fault.text, "a frame's length is 24, but the rig's 3 sensors make 36");
    bench_finish(&bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_documented_example_is_what_the_encoder_writes),
        cmocka_unit_test(what_firmware_encodes_is_decoded_however_it_is_split),
        cmocka_unit_test(every_mix_of_aids_is_decoded),
        cmocka_unit_test(any_flipped_bit_costs_one_frame),
        cmocka_unit_test(any_run_of_lost_bytes_costs_one_frame),
        cmocka_unit_test(a_restart_of_the_board_loses_no_frames),
        cmocka_unit_test(a_board_with_other_sensors_is_explained),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
