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

/* A message type's definition, the text of its .msg file and of those that it uses, as a flat list of fields. */

#define ROS_MAX_FIELDS 1024
#define ROS_MAX_DEPTH 16
#define ROS_NO_ARRAY SIZE_MAX

enum ros_kind { ROS_INT, ROS_UINT, ROS_FLOAT, ROS_STRING, ROS_ARRAY };

/* An array is followed by the fields of one element. One of numbers is taken three at a time, as x, y and z; one
 * of bytes, or of a fixed count that three does not divide, has no such fields. */
struct ros_field {
    char *path; /* Such as "imu/header/stamp/sec". */
    enum ros_kind kind;
    size_t size;    /* Of a number, or of each in an array of them; or 0. */
    uint32_t count; /* Of an array; 0 where each message gives its own. */
    size_t end;     /* The next field that is not part of this one. */
    size_t array;   /* The innermost that it is part of, or ROS_NO_ARRAY. */
};

/* All zero is empty. */
struct ros_layout {
    struct ros_field *items;
    size_t count, capacity;
};

/* Before the first line "MSG: NAME" stands the type's own definition, unless a later part is named for it. The
 * standard types that mfld knows need none. Release the layout even after a failure. */
int ros_layout_parse(const char *type, struct cursor definition, enum bag_encoding encoding, struct ros_layout *out,
                     struct mfl_err *err);
void ros_layout_release(struct ros_layout *layout);

/* Reads messages in ROS 1's serialisation and in ROS 2's, CDR. */

struct ros_decoder {
    struct cursor data;
    unsigned parts;
    bool is_cdr, big_endian;
    size_t max_alignment;
    uint64_t samples_left;
    bool malformed;
};

struct ros_decoder ros_decode(const struct ros_type *type, enum bag_encoding encoding, struct cursor data);
/* Gives the message's one sample, or each of a list's, with the type's parts filled in. After the last, `malformed`
 * says whether the data did not fit the type. Frames lose the slash that ROS 1 may put in front. */
bool ros_decode_next(struct ros_decoder *decoder, struct ros_sample *out);
/* False if the name is too long. */
bool ros_frame_name(struct cursor name, char out[BAG_NAME_SIZE]);

/* Where a message of any type is put: one number and one text for each field of its layout. */
struct ros_walker {
    double *numbers;
    struct cursor *texts; /* These point into the message. */
    /* Optional. Comes when the fields hold the next element of an array. */
    void (*element)(void *context, size_t array, size_t index);
    void *context;
};

/* Returns whether the data fitted the layout, with nothing left over. */
bool ros_walk(const struct ros_layout *layout, enum bag_encoding encoding, struct cursor data,
              const struct ros_walker *walker);

/* Writes ROS 2 messages: their data in CDR, and the definitions that a recording must carry. */

/* Each replaces what the buffer holds. `count` is 1 unless the type is a list. The covariance is 6 by 6, or NULL if
 * unknown. */
void ros_encode(struct buffer *out, const struct ros_type *type, const struct ros_sample *samples, size_t count,
                const double *pose_covariance);
void ros_encode_string(struct buffer *out, const char *text);

/* Of a standard type, in the form that MCAP calls ros2msg. */
const char *ros_definition(const struct ros_type *type);
