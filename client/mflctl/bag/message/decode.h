/* Reads messages in ROS 1's serialisation and in ROS 2's, CDR. */
#pragma once

#include "client/mflctl/bag/message/definition.h"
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
