/* A message type's definition, the text of its .msg file and of those that it uses, as a flat list of fields. */
#pragma once

#include "client/mflctl/bag/container/bag.h"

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
