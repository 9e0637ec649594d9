#include "client/mflctl/bag/message/message.h"

const struct ros_type ros_magnetic_field = {"sensor_msgs", "MagneticField", ROS_VECTOR | ROS_COVARIANCES};
const struct ros_type ros_odometry = {"nav_msgs", "Odometry", ROS_CHILD | ROS_POSE | ROS_TWIST | ROS_COVARIANCES};
const struct ros_type ros_pose_with_covariance = {"geometry_msgs", "PoseWithCovarianceStamped",
                                                  ROS_POSE | ROS_COVARIANCES};
const struct ros_type ros_tf = {"tf2_msgs", "TFMessage", ROS_LIST | ROS_CHILD | ROS_POSE};
const struct ros_type ros_twist = {"geometry_msgs", "TwistStamped", ROS_TWIST};
const struct ros_type ros_imu = {"sensor_msgs", "Imu", ROS_IMU};
const struct ros_type ros_pose = {"geometry_msgs", "PoseStamped", ROS_POSE};
const struct ros_type ros_string = {"std_msgs", "String"};

static const struct ros_type *const types[] = {
    &ros_magnetic_field,
    &ros_odometry,
    &ros_pose_with_covariance,
    &ros_tf,
    &ros_twist,
    &ros_imu,
    &ros_pose,
    &(const struct ros_type){"geometry_msgs", "TransformStamped", ROS_CHILD | ROS_POSE},
    &(const struct ros_type){"geometry_msgs", "TwistWithCovarianceStamped", ROS_TWIST | ROS_COVARIANCES},
    &(const struct ros_type){"geometry_msgs", "Vector3Stamped", ROS_VECTOR},
    &(const struct ros_type){"tf", "tfMessage", ROS_LIST | ROS_CHILD | ROS_POSE},
};

const struct ros_type *ros_type_find(const char *name)
{
    struct cursor package = {(const uint8_t *)name, strcspn(name, "/")};
    const char *last_slash = strrchr(name, '/');
    for (size_t i = 0; last_slash && i < COUNT(types); i++) {
        if (cursor_equals(package, types[i]->package) && strcmp(last_slash + 1, types[i]->name) == 0)
            return types[i];
    }
    return NULL;
}
