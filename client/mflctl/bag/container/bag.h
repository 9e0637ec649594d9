/* The messages of a recording, whatever it is kept in: a ROS 1 bag, a ROS 2 .db3 file, MCAP, or a folder of these. */
#pragma once

#include "client/mflctl/bag/bytes.h"
#include "proto/file/lines.h"

#define BAG_NAME_SIZE 256
#define BAG_MAX_CHANNELS 16384
#define BAG_MAX_DEFINITION_BYTES (256 << 10)
#define BAG_MAX_RECORD_BYTES (16 << 20) /* Of a message that is wanted. Others are skipped, whatever their size. */

enum bag_encoding { BAG_ROS1, BAG_CDR, BAG_OTHER_ENCODING };

struct bag_channel {
    char topic[BAG_NAME_SIZE], type[BAG_NAME_SIZE];
    enum bag_encoding encoding;
    struct cursor definition; /* Of the type. Empty if the bag has none; it lasts for the call. */
};

/* What a visitor makes of a channel. */
struct bag_interest {
    void *handle; /* Comes back with each message. */
    bool wants_data;
};

struct bag_message {
    void *handle;
    enum bag_encoding encoding;
    uint64_t received_ns;
    struct cursor data; /* Empty unless wanted. It lasts for the call. */
};

struct bag_visitor {
    void *context;
    /* Comes before the channel's messages. Several channels may have the same topic. */
    int (*channel)(void *context, const struct bag_channel *channel, struct bag_interest *out, struct mfl_err *err);
    int (*message)(void *context, const struct bag_message *message, struct mfl_err *err);
    /* The file ended early; all its whole messages have been given. */
    void (*cut_short)(void *context, const char *path);
    /* A file that is no bag, unpacked. */
    int (*text)(void *context, const char *path, struct mfl_byte_stream stream, struct mfl_err *err);
};

/* Reads from front to back in constant memory, and needs no index. What a killed recorder left is read as far as
 * it is sound, with a warning. Other damage fails with -EBADMSG. */
int bag_read(const char *path, const struct bag_visitor *visitor, struct mfl_err *err);
