/* A bus message is one ZeroMQ frame: "KIND/ROBOT", one space, then a msgpack map. */
#pragma once

#include <stddef.h>

#include "proto/base/text.h"

#define MFL_TOPIC_SIZE (sizeof "status/ " + MFL_NAME_SIZE)

enum mfl_topic_kind { MFL_TOPIC_MAG, MFL_TOPIC_ODOM, MFL_TOPIC_IMU, MFL_TOPIC_POSE, MFL_TOPIC_STATUS, MFL_TOPIC_EVENT };

/* Borrowed. */
struct mfl_bytes {
    const void *data;
    size_t size;
};

struct mfl_message {
    enum mfl_topic_kind kind;
    char robot[MFL_NAME_SIZE]; /* A valid name. */
    struct mfl_bytes payload;
};

/* Writes what to subscribe to, and returns its length: "pose/r1 ", whose space keeps r10 out, or with no robot
 * "pose/", which matches all. */
size_t mfl_topic(char out[MFL_TOPIC_SIZE], enum mfl_topic_kind kind, const char *robot);
int mfl_message_split(struct mfl_bytes bytes, struct mfl_message *out, struct mfl_err *err);

/* How much a peer may send. docs/bus.md states the same figures. */

#define MFL_MAX_INPUT_BYTES 8192      /* A mag or odom message, topic included. */
#define MFL_MAX_BUS_BYTES 65536       /* Anything that a daemon publishes. */
#define MFL_MAX_REQUEST_BYTES 2097152 /* Past each of these sizes, ZeroMQ drops the connection. */
#define MFL_MAX_REPLY_BYTES 16777216

#define MFL_MAX_NESTING 16 /* Maps and arrays within each other. */

/* A value may take one byte on the wire and hundreds in memory, so their number has limits of its own. */
#define MFL_MAX_REQUEST_VALUES 4096
#define MFL_MAX_REPLY_VALUES 1048576
