#include "proto/wire/topic.h"

#include <string.h>

#include "proto/base/memory.h"

static const char *const kind_names[] = {
    [MFL_TOPIC_MAG] = "mag",   [MFL_TOPIC_ODOM] = "odom",     [MFL_TOPIC_IMU] = "imu",
    [MFL_TOPIC_POSE] = "pose", [MFL_TOPIC_STATUS] = "status", [MFL_TOPIC_EVENT] = "event",
};

size_t mfl_topic(char out[MFL_TOPIC_SIZE], enum mfl_topic_kind kind, const char *robot)
{
    char *end = stpcpy(out, kind_names[kind]);
    *end++ = '/';
    if (robot) {
        end = mempcpy(end, robot, strnlen(robot, MFL_NAME_SIZE - 1));
        *end++ = ' ';
    }
    *end = '\0';
    return (size_t)(end - out);
}

static bool find_kind(const char *name, size_t length, enum mfl_topic_kind *out)
{
    for (size_t i = 0; i < COUNT(kind_names); i++) {
        if (strlen(kind_names[i]) == length && memcmp(name, kind_names[i], length) == 0) {
            *out = (enum mfl_topic_kind)i;
            return true;
        }
    }
    return false;
}

int mfl_message_split(struct mfl_bytes bytes, struct mfl_message *out, struct mfl_err *err)
{
    const char *start = bytes.data;
    const char *space = bytes.size ? memchr(start, ' ', MFL_MIN(bytes.size, MFL_TOPIC_SIZE)) : NULL;
    const char *slash = space ? memchr(start, '/', (size_t)(space - start)) : NULL;
    if (!slash || !find_kind(start, (size_t)(slash - start), &out->kind))
        return mfl_fail(err, -EBADMSG, "the message does not start with a topic such as 'mag/ROBOT' and a space");

    size_t length = (size_t)(space - slash - 1);
    if (length >= sizeof out->robot || memchr(slash + 1, '\0', length))
        return mfl_fail(err, -EBADMSG, "the topic does not end in a robot's name");
    *(char *)mempcpy(out->robot, slash + 1, length) = '\0';
    out->payload = (struct mfl_bytes){space + 1, bytes.size - (size_t)(space + 1 - start)};
    return mfl_name_check("robot", out->robot, err) < 0 ? -EBADMSG : 0;
}
