/* Reads messages in ROS 1's serialisation and in ROS 2's, CDR. */
#pragma once

#include "client/mflctl/bag/message/types.h"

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
