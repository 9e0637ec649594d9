/* The standard ROS messages that mfld reads and writes. Each is a header and some of a few parts. */
#pragma once

#include "client/mflctl/bag/container/bag.h"
#include "proto/frame.h"

/* In the order in which they stand in a message. */
enum ros_part {
    ROS_LIST = 1 << 0, /* The message is an array of what follows. */
    ROS_CHILD = 1 << 1,
    ROS_VECTOR = 1 << 2,
    ROS_POSE = 1 << 3,
    ROS_TWIST = 1 << 4,
    ROS_IMU = 1 << 5,
    ROS_COVARIANCES = 1 << 6, /* One follows each vector, pose and twist. */
};

struct ros_type {
    const char *package, *name;
    unsigned parts;
};

extern const struct ros_type ros_magnetic_field, ros_odometry, ros_pose_with_covariance, ros_tf, ros_twist, ros_imu;
extern const struct ros_type ros_pose;   /* Only read. */
extern const struct ros_type ros_string; /* Only written: it has no header. */

struct ros_sample {
    int64_t stamp_ns;
    char frame[BAG_NAME_SIZE], child[BAG_NAME_SIZE];
    struct vec3 vector;
    struct transform pose;
    struct vec3 velocity_mps, angular_velocity_radps;
    struct vec3 force_mps2; /* Of an IMU. What that does not measure is NaN. */
};

/* From "package/Name" or "package/msg/Name". NULL for a type that is of no use here. */
const struct ros_type *ros_type_find(const char *name);
