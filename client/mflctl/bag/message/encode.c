#include "client/mflctl/bag/message/message.h"

#define CDR_HEADER "\0\1\0\0" /* Plain and little-endian. */
#define CDR_HEADER_SIZE 4

static void put_uint(struct buffer *out, uint64_t value, size_t size)
{
    buffer_uint(out, 0, (CDR_HEADER_SIZE - out->size) & (size - 1));
    buffer_uint(out, value, size);
}

/* With no values, zeros. */
static void put_doubles(struct buffer *out, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = 0;
        if (values)
            memcpy(&bits, &values[i], sizeof bits);
        put_uint(out, bits, sizeof bits);
    }
}

static void put_vector(struct buffer *out, struct vec3 v)
{
    put_doubles(out, (double[]){v.x, v.y, v.z}, 3);
}

static void put_string(struct buffer *out, const char *text)
{
    put_uint(out, strlen(text) + 1, 4);
    buffer_put(out, text, strlen(text) + 1);
}

/* A covariance that starts with -1 says that there is no such measurement. */
static void put_measured(struct buffer *out, struct vec3 v)
{
    put_vector(out, vec3_is_finite(v) ? v : (struct vec3){0});
    put_doubles(out, (double[9]){vec3_is_finite(v) ? 0 : -1}, 9);
}

static void put_sample(struct buffer *out, unsigned parts, const struct ros_sample *sample,
                       const double *pose_covariance)
{
    bool with_covariances = parts & ROS_COVARIANCES;
    put_uint(out, (uint64_t)sample->stamp_ns / 1000000000, 4);
    put_uint(out, (uint64_t)sample->stamp_ns % 1000000000, 4);
    put_string(out, sample->frame);
    if (parts & ROS_CHILD)
        put_string(out, sample->child);
    if (parts & ROS_VECTOR) {
        put_vector(out, sample->vector);
        put_doubles(out, NULL, with_covariances ? 9 : 0);
    }
    if (parts & ROS_POSE) {
        struct quat q = sample->pose.attitude;
        put_vector(out, sample->pose.position_m);
        put_doubles(out, (double[]){q.x, q.y, q.z, q.w}, 4);
        put_doubles(out, pose_covariance, with_covariances ? 36 : 0);
    }
    if (parts & ROS_TWIST) {
        put_vector(out, sample->velocity_mps);
        put_vector(out, sample->angular_velocity_radps);
        put_doubles(out, NULL, with_covariances ? 36 : 0);
    }
    if (parts & ROS_IMU) {
        put_doubles(out, (double[4 + 9]){0, 0, 0, 1, -1}, 4 + 9); /* No orientation. */
        put_measured(out, sample->angular_velocity_radps);
        put_measured(out, sample->force_mps2);
    }
}

static void begin(struct buffer *out)
{
    out->size = 0;
    buffer_put(out, CDR_HEADER, CDR_HEADER_SIZE);
}

void ros_encode(struct buffer *out, const struct ros_type *type, const struct ros_sample *samples, size_t count,
                const double *pose_covariance)
{
    begin(out);
    if (type->parts & ROS_LIST)
        put_uint(out, count, 4);
    for (size_t i = 0; i < count; i++)
        put_sample(out, type->parts, &samples[i], pose_covariance);
}

void ros_encode_string(struct buffer *out, const char *text)
{
    begin(out);
    put_string(out, text);
}

/* A definition is followed by those of all the types that it uses. */
#define USES(name) "================================================================================\nMSG: " name "\n"
#define XYZ "float64 x\nfloat64 y\nfloat64 z\n"
#define STAMPED "std_msgs/Header header\n"
#define TIME USES("builtin_interfaces/Time") "int32 sec\nuint32 nanosec\n"
#define HEADER USES("std_msgs/Header") "builtin_interfaces/Time stamp\nstring frame_id\n" TIME
#define VECTOR USES("geometry_msgs/Vector3") XYZ
#define QUATERNION USES("geometry_msgs/Quaternion") XYZ "float64 w\n"
#define POINT USES("geometry_msgs/Point") XYZ
#define POSE USES("geometry_msgs/Pose") "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation\n"
#define TWIST USES("geometry_msgs/Twist") "geometry_msgs/Vector3 linear\ngeometry_msgs/Vector3 angular\n"
#define UNSURE_POSE USES("geometry_msgs/PoseWithCovariance") "geometry_msgs/Pose pose\nfloat64[36] covariance\n"
#define UNSURE_TWIST USES("geometry_msgs/TwistWithCovariance") "geometry_msgs/Twist twist\nfloat64[36] covariance\n"
#define TRANSFORM                                                                                                      \
    USES("geometry_msgs/Transform") "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation\n"
#define STAMPED_TRANSFORM                                                                                              \
    USES("geometry_msgs/TransformStamped") STAMPED "string child_frame_id\ngeometry_msgs/Transform transform\n"

const char *ros_definition(const struct ros_type *type)
{
    if (type == &ros_magnetic_field)
        return STAMPED "geometry_msgs/Vector3 magnetic_field\nfloat64[9] magnetic_field_covariance\n" HEADER VECTOR;
    if (type == &ros_odometry)
        return STAMPED "string child_frame_id\ngeometry_msgs/PoseWithCovariance pose\n"
                       "geometry_msgs/TwistWithCovariance twist\n" HEADER UNSURE_POSE POSE POINT QUATERNION UNSURE_TWIST
                           TWIST VECTOR;
    if (type == &ros_pose_with_covariance)
        return STAMPED "geometry_msgs/PoseWithCovariance pose\n" HEADER UNSURE_POSE POSE POINT QUATERNION;
    if (type == &ros_twist)
        return STAMPED "geometry_msgs/Twist twist\n" HEADER TWIST VECTOR;
    if (type == &ros_imu)
        return STAMPED
            "geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n"
            "geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n"
            "geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance\n" HEADER QUATERNION
                VECTOR;
    if (type == &ros_tf)
        return "geometry_msgs/TransformStamped[] transforms\n" STAMPED_TRANSFORM HEADER TRANSFORM VECTOR QUATERNION;
    return "string data\n";
}
