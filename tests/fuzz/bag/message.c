/* The input is one message. It is read as every type in both serialisations. */
#include "tests/fuzz/fuzz.h"

#include "client/mflctl/bag/message/message.h"

static void decode(const struct ros_type *type, enum bag_encoding encoding, struct cursor data)
{
    struct ros_decoder decoder = ros_decode(type, encoding, data);
    struct ros_sample sample;
    for (size_t count = 1; ros_decode_next(&decoder, &sample); count++) {
        REQUIRE(count * 3 * sizeof(double) < data.size);
        REQUIRE(strlen(sample.frame) < BAG_NAME_SIZE && strlen(sample.child) < BAG_NAME_SIZE);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct ros_type *const types[] = {&ros_magnetic_field, &ros_odometry, &ros_pose_with_covariance, &ros_tf,
                                            &ros_twist,          &ros_imu};
    for (size_t i = 0; i < COUNT(types); i++) {
        decode(types[i], BAG_ROS1, (struct cursor){data, size});
        decode(types[i], BAG_CDR, (struct cursor){data, size});
    }
    return 0;
}
