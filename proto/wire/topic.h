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
