/* Writes ROS 2 messages: their data in CDR, and the definitions that a recording must carry. */
#pragma once

#include "client/mflctl/bag/message/types.h"

/* Each replaces what the buffer holds. `count` is 1 unless the type is a list. The covariance is 6 by 6, or NULL if
 * unknown. */
void ros_encode(struct buffer *out, const struct ros_type *type, const struct ros_sample *samples, size_t count,
                const double *pose_covariance);
void ros_encode_string(struct buffer *out, const char *text);

/* Of a type that types.h names, in the form that MCAP calls ros2msg. */
const char *ros_definition(const struct ros_type *type);
