#include "tests/unit/unit.h"

#include "client/mflctl/bag/message/message.h"
#include "proto/base/random.h"

static const struct ros_type *const types[] = {&ros_magnetic_field, &ros_odometry, &ros_pose_with_covariance, &ros_tf,
                                               &ros_twist};

static struct vec3 random_vector(struct mfl_random *random)
{
    return (struct vec3){mfl_random_normal(random), mfl_random_normal(random), mfl_random_normal(random)};
}

/* Names of every length move what follows through every alignment. */
static struct ros_sample random_sample(struct mfl_random *random)
{
    struct ros_sample sample = {
        .stamp_ns = (int64_t)(mfl_random_bits(random) >> 4),
        .vector = random_vector(random),
        .pose = {random_vector(random), quat_exp(random_vector(random))},
        .velocity_mps = random_vector(random),
        .angular_velocity_radps = random_vector(random),
    };
    memset(sample.frame, 'f', mfl_random_bits(random) % 17);
    memset(sample.child, 'c', mfl_random_bits(random) % 17);
    return sample;
}

static void assert_same(unsigned parts, const struct ros_sample *got, const struct ros_sample *want)
{
    assert_int_equal(got->stamp_ns, want->stamp_ns);
    assert_string_equal(got->frame, want->frame);
    assert_string_equal(got->child, parts & ROS_CHILD ? want->child : "");
    if (parts & ROS_VECTOR)
        assert_memory_equal(&got->vector, &want->vector, sizeof got->vector);
    if (parts & ROS_POSE)
        assert_memory_equal(&got->pose, &want->pose, sizeof got->pose);
    if (parts & ROS_TWIST) {
        assert_near(vec3_distance(got->velocity_mps, want->velocity_mps), 0, 0);
        assert_near(vec3_distance(got->angular_velocity_radps, want->angular_velocity_radps), 0, 0);
    }
}

static void messages_come_back_whole_and_no_shorter_one_passes(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    struct buffer data = {0};
    for (size_t round = 0; round < 200; round++) {
        const struct ros_type *type = types[round % COUNT(types)];
        struct ros_sample sent[] = {random_sample(&random), random_sample(&random), random_sample(&random)}, got;
        size_t count = type->parts & ROS_LIST ? round % 4 : 1;
        ros_encode(&data, type, sent, count, NULL);
        for (size_t size = 0; size <= data.size; size++) {
            struct ros_decoder decoder = ros_decode(type, BAG_CDR, (struct cursor){data.bytes, size});
            size_t decoded = 0;
            while (ros_decode_next(&decoder, &got))
                assert_same(type->parts, &got, &sent[decoded++]);
            assert_int_equal(decoder.malformed, size < data.size);
            assert_true(decoder.malformed || decoded == count);
        }
    }
    free(data.bytes);
}

#define BYTES(text) ((struct cursor){(const uint8_t *)(text), sizeof(text) - 1})

static void each_serialisation_has_its_own_order_and_padding(void **state)
{
    (void)state;
    /* The vector (1, 2, -2) at 5 s and 6 ns in the frame "/imu". */
#define LITTLE "\0\0\0\0\0\0\xf0\x3f\0\0\0\0\0\0\0\x40\0\0\0\0\0\0\0\xc0"
#define BIG "\x3f\xf0\0\0\0\0\0\0\x40\0\0\0\0\0\0\0\xc0\0\0\0\0\0\0\0"
    const struct {
        enum bag_encoding encoding;
        struct cursor data;
    } cases[] = {
        {BAG_ROS1, BYTES("\x09\0\0\0\5\0\0\0\6\0\0\0\4\0\0\0/imu" LITTLE)},
        {BAG_CDR, BYTES("\0\1\0\0\5\0\0\0\6\0\0\0\5\0\0\0/imu\0......." LITTLE)},
        {BAG_CDR, BYTES("\0\0\0\0\0\0\0\5\0\0\0\6\0\0\0\5/imu\0......." BIG)},
        {BAG_CDR, BYTES("\0\7\0\0\5\0\0\0\6\0\0\0\5\0\0\0/imu\0..." LITTLE)},
    };
    const struct ros_type *type = ros_type_find("geometry_msgs/msg/Vector3Stamped");
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct ros_sample got;
        struct ros_decoder decoder = ros_decode(type, cases[i].encoding, cases[i].data);
        assert_true(ros_decode_next(&decoder, &got));
        assert_same(ROS_VECTOR, &got, &(struct ros_sample){5000000006, "imu", .vector = {1, 2, -2}});
        assert_true(ros_decode(type, BAG_OTHER_ENCODING, cases[i].data).malformed);
    }
    assert_true(ros_decode(type, BAG_CDR, BYTES("\0\3\0\0" LITTLE LITTLE)).malformed); /* A parameter list. */
}

static void a_type_is_known_by_package_and_name(void **state)
{
    (void)state;
    assert_ptr_equal(ros_type_find("nav_msgs/Odometry"), &ros_odometry);
    assert_ptr_equal(ros_type_find("nav_msgs/msg/Odometry"), &ros_odometry);
    assert_null(ros_type_find("my_msgs/msg/Odometry"));
    assert_null(ros_type_find("nav_msgs"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(messages_come_back_whole_and_no_shorter_one_passes),
        cmocka_unit_test(each_serialisation_has_its_own_order_and_padding),
        cmocka_unit_test(a_type_is_known_by_package_and_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
