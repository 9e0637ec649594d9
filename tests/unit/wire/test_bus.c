#include "tests/unit/scratch.h"

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/wire/bus.h"
#include "tests/unit/wire/bytes.h"

#define LONGEST_NAME "r23456789012345678901234567890123456789012345678901234567890123"

static struct mfl_err err;

static struct mfl_bytes payload_of(const struct mfl_packet *packet, enum mfl_topic_kind kind)
{
    struct mfl_message message;
    assert_int_equal(mfl_message_split((struct mfl_bytes){packet->data, packet->size}, &message, &err), 0);
    assert_int_equal(message.kind, kind);
    assert_string_equal(message.robot, LONGEST_NAME);
    return message.payload;
}

static double any_number(struct mfl_random *random)
{
    return mfl_random_normal(random) * pow(10, mfl_random_uniform(random, -12, 12));
}

static struct vec3 any_vec3(struct mfl_random *random)
{
    return (struct vec3){any_number(random), any_number(random), any_number(random)};
}

static void frames_come_back_exactly(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    for (size_t round = 0; round < 640; round++) {
        size_t sensors = 1 + round % MFL_MAX_SENSORS, count;
        struct mfl_frame sent = {.t_s = any_number(&random)}, got;
        for (size_t i = 0; i < sensors; i++)
            if (round < MFL_MAX_SENSORS || mfl_random_bits(&random) % 4)
                mfl_frame_set(&sent, i, any_vec3(&random));
        struct mfl_packet packet;
        mfl_mag_encode(&packet, LONGEST_NAME, &sent, sensors);
        assert_int_equal(mfl_mag_decode(payload_of(&packet, MFL_TOPIC_MAG), &got, &count, &err), 0);
        assert_true(count == sensors && got.t_s == sent.t_s && got.present == sent.present);
        for (size_t i = 0; i < sensors; i++)
            assert_true(!mfl_frame_has(&sent, i) || vec3_distance(got.readings[i], sent.readings[i]) == 0);
    }
}

static void odometry_comes_back_exactly(void **state)
{
    (void)state;
    struct mfl_packet packet;
    struct mfl_odometry got;
    double t_s;
    mfl_odom_encode(&packet, LONGEST_NAME, 1.7e9 + 0.001, (struct mfl_odometry){0.3, -0.1});
    assert_int_equal(mfl_odom_decode(payload_of(&packet, MFL_TOPIC_ODOM), &t_s, &got, &err), 0);
    assert_true(t_s == 1.7e9 + 0.001 && got.speed_mps == 0.3 && got.yaw_rate_radps == -0.1 && !got.has_sideways);
    mfl_odom_encode(&packet, LONGEST_NAME, 1, (struct mfl_odometry){0.3, -0.1, true, 0.7});
    assert_int_equal(mfl_odom_decode(payload_of(&packet, MFL_TOPIC_ODOM), &t_s, &got, &err), 0);
    assert_true(got.has_sideways && got.sideways_mps == 0.7);
}

static void an_imu_comes_back_exactly_with_or_without_an_accelerometer(void **state)
{
    (void)state;
    struct mfl_random random = {3};
    for (int has_force = 0; has_force <= 1; has_force++) {
        struct mfl_imu sent = {any_vec3(&random), has_force, any_vec3(&random)}, got;
        struct mfl_packet packet;
        double t_s;
        mfl_imu_encode(&packet, LONGEST_NAME, 2.5, sent);
        assert_int_equal(mfl_imu_decode(payload_of(&packet, MFL_TOPIC_IMU), &t_s, &got, &err), 0);
        assert_true(t_s == 2.5 && got.has_force == sent.has_force);
        assert_true(vec3_distance(got.rate_radps, sent.rate_radps) == 0);
        assert_true(!has_force || vec3_distance(got.force_mps2, sent.force_mps2) == 0);
    }
}

static struct mfl_pose_message any_pose(struct mfl_random *random, bool has_estimate)
{
    struct mfl_pose_message message = {.seq = mfl_random_bits(random) >> (1 + mfl_random_bits(random) % 63)};
    struct mfl_pose *pose = &message.pose;
    pose->t_s = any_number(random);
    pose->state = mfl_random_bits(random) % (MFL_LOST + 1);
    pose->reason = mfl_random_bits(random) % (MFL_REASON_WRONG_UNIT + 1);
    pose->resets = (uint32_t)mfl_random_bits(random);
    pose->bound_m = has_estimate ? fabs(any_number(random)) : NAN;
    if (!has_estimate)
        return message;
    snprintf(message.map, sizeof message.map, LONGEST_NAME);
    message.map_version = (uint32_t)mfl_random_bits(random);
    pose->has_estimate = true;
    pose->body = (struct transform){any_vec3(random), quat_exp(any_vec3(random))};
    pose->velocity_mps = any_vec3(random);
    pose->angular_velocity_radps = any_vec3(random);
    for (size_t i = 0; i < 36; i++)
        pose->covariance[i / 6][i % 6] = any_number(random);
    return message;
}

static void poses_come_back_exactly_and_no_part_of_one_passes(void **state)
{
    (void)state;
    struct mfl_random random = {2};
    for (int round = 0; round < 40; round++) {
        struct mfl_pose_message sent = any_pose(&random, round % 4), got;
        struct mfl_packet packet;
        mfl_pose_encode(&packet, LONGEST_NAME, &sent);
        struct mfl_bytes payload = payload_of(&packet, MFL_TOPIC_POSE);
        assert_int_equal(mfl_pose_decode(payload, &got, &err), 0);
        assert_true(got.seq == sent.seq && got.map_version == sent.map_version && got.pose.t_s == sent.pose.t_s);
        assert_true(got.pose.state == sent.pose.state && got.pose.reason == sent.pose.reason);
        assert_true(got.pose.resets == sent.pose.resets && got.pose.has_estimate == sent.pose.has_estimate);
        assert_string_equal(got.map, sent.map);
        assert_memory_equal(&got.pose.body, &sent.pose.body, sizeof sent.pose - offsetof(struct mfl_pose, body));
        while (payload.size-- > 0)
            assert_int_equal(mfl_pose_decode(payload, &got, &err), -EBADMSG);
    }
}

/* Octal escapes, since a hexadecimal one would swallow the letter after it. */
#define T_IS_1 "\241t\001"
#define KEY_B "\241b"

static void numbers_of_every_width_are_read(void **state)
{
    (void)state;
    const struct {
        struct mfl_bytes payload;
        double t_s;
    } cases[] = {
#define WITH_T(t) BYTES("\202" KEY_B "\221\300\241t" t)
        {WITH_T("\x7f"), 127},
        {WITH_T("\xe0"), -32},
        {WITH_T("\xcc\xff"), 255},
        {WITH_T("\xcd\xff\xfe"), 65534},
        {WITH_T("\xce\xff\xff\xff\xff"), 4294967295},
        {WITH_T("\xcf\x80\0\0\0\0\0\0\0"), 0x1p63},
        {WITH_T("\xd0\x80"), -128},
        {WITH_T("\xd1\xff\x00"), -256},
        {WITH_T("\xd2\x80\0\0\0"), -0x1p31},
        {WITH_T("\xd3\x80\0\0\0\0\0\0\0"), -0x1p63},
        {WITH_T("\xca\x3f\xc0\0\0"), 1.5},
        {WITH_T("\xcb\xc0\x04\0\0\0\0\0\0"), -2.5},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct mfl_frame frame;
        size_t count;
        assert_int_equal(mfl_mag_decode(cases[i].payload, &frame, &count, &err), 0);
        assert_near(frame.t_s, cases[i].t_s, 0);
    }
}

static void unknown_keys_are_skipped_and_bad_readings_are_missing(void **state)
{
    (void)state;
    struct mfl_frame frame;
    size_t count;
    struct mfl_bytes payload = BYTES("\204\241x\201\241y\222\304\001z\324\001\002\242tt\303" T_IS_1 KEY_B
                                     "\224\223\001\300\003\223\001\002\003\300\223\001\002\xca\x7f\xc0\0\0");
    assert_int_equal(mfl_mag_decode(payload, &frame, &count, &err), 0);
    assert_true(count == 4 && frame.present == 2 && frame.readings[1].z == 3);
}

static void a_malformed_frame_is_refused_with_its_cause(void **state)
{
    (void)state;
    const struct {
        struct mfl_bytes payload;
        const char *cause;
    } cases[] = {
        {BYTES(""), "not a msgpack map"},
        {BYTES("{\"t\": 1}"), "not a msgpack map"},
        {BYTES("\xdf\xff\xff\xff\xff"), "not a msgpack map"},
        {BYTES("\201\001\001"), "not a string"},
        {BYTES("\201" T_IS_1), "'b' is missing"},
        {BYTES("\202\241t\300" KEY_B "\221\300"), "'t' is missing"},
        {BYTES("\201\241t\xca\x7f\x80\0\0"), "'t' must be a finite number"},
        {BYTES("\201\241t\2411"), "'t' must be"},
        {BYTES("\202" T_IS_1 KEY_B "\220"), "'b' must be"},
        {BYTES("\202" T_IS_1 KEY_B "\223\001\002\003"), "'b' must be"},
        {BYTES("\202" T_IS_1 KEY_B "\221\222\001\002"), "'b' must be"},
        {BYTES("\202" T_IS_1 KEY_B "\xdd\x7f\xff\xff\xff"), "'b' must be"},
        {BYTES("\202" T_IS_1 KEY_B "\221\300\300"), "stray bytes"},
        {BYTES("\201\241x\221\221\221\221\221\221\221\221\221\221\221\221\221\221\221\221\001"), "nested"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct mfl_frame frame;
        size_t count;
        assert_int_equal(mfl_mag_decode(cases[i].payload, &frame, &count, &err), -EBADMSG);
        assert_contains(err.text, cases[i].cause);
    }
}

static void a_frame_has_at_most_64_sensors(void **state)
{
    (void)state;
    char payload[80] = "\202" T_IS_1 KEY_B "\xdc\0";
    struct mfl_frame frame;
    size_t count;
    memset(payload + 9, 0xc0, 65);
    for (char sensors = 64; sensors <= 65; sensors++) {
        payload[8] = sensors;
        assert_int_equal(mfl_mag_decode((struct mfl_bytes){payload, 9U + sensors}, &frame, &count, &err),
                         sensors == 64 ? 0 : -EBADMSG);
    }
}

static void topics_hold_a_known_kind_and_a_valid_name(void **state)
{
    (void)state;
    const struct mfl_bytes bad[] = {BYTES(""),
                                    BYTES("mag/r1"),
                                    BYTES("mag r1 "),
                                    BYTES("mag/ x"),
                                    BYTES("magx/r1 "),
                                    BYTES("mag/a/b "),
                                    BYTES("mag/\033[2J "),
                                    BYTES("mag/r\0001 "),
                                    BYTES("mag/.. "),
                                    BYTES("mag/" LONGEST_NAME "4 ")};
    struct mfl_message message;
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(mfl_message_split(bad[i], &message, &err), -EBADMSG);

    char topic[MFL_TOPIC_SIZE];
    mfl_topic(topic, MFL_TOPIC_POSE, "r1");
    assert_string_equal(topic, "pose/r1 ");
    size_t length = mfl_topic(topic, MFL_TOPIC_STATUS, LONGEST_NAME);
    assert_int_equal(mfl_message_split((struct mfl_bytes){topic, length}, &message, &err), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frames_come_back_exactly),
        cmocka_unit_test(odometry_comes_back_exactly),
        cmocka_unit_test(an_imu_comes_back_exactly_with_or_without_an_accelerometer),
        cmocka_unit_test(poses_come_back_exactly_and_no_part_of_one_passes),
        cmocka_unit_test(numbers_of_every_width_are_read),
        cmocka_unit_test(unknown_keys_are_skipped_and_bad_readings_are_missing),
        cmocka_unit_test(a_malformed_frame_is_refused_with_its_cause),
        cmocka_unit_test(a_frame_has_at_most_64_sensors),
        cmocka_unit_test(topics_hold_a_known_kind_and_a_valid_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
