#include "client/libmfl/feed.h"

#include "proto/base/clock.h"

#define QUEUE_LENGTH 10000
#define MAX_SUBSCRIPTIONS 4096
#define FLUSH_MS 1000
#define LOOK_EVERY_S 0.02

/* The daemon is another user, who must write to the socket to connect. The usual umask would forbid that. */
static void open_to_group(const char *path)
{
    struct stat info;
    if (path && lstat(path, &info) == 0)
        fchmodat(AT_FDCWD, path, (info.st_mode & ACCESSPERMS) | S_IWGRP, AT_SYMLINK_NOFOLLOW);
}

int mfl_feed_open(struct mfl_feed *feed, const char *endpoint, const struct mfl_security *security, struct mfl_err *err)
{
    *feed = (struct mfl_feed){.endpoint = mfl_strdup(endpoint)};
    int status = mfl_socket_open(&feed->socket, ZMQ_XPUB, MFL_MAX_INPUT_BYTES, QUEUE_LENGTH, err);
    if (status == 0) {
        mfl_socket_set(&feed->socket, ZMQ_LINGER, FLUSH_MS);
        status = mfl_socket_bind(&feed->socket, endpoint, security, err);
    }
    if (status < 0)
        mfl_feed_close(feed);
    else
        open_to_group(mfl_endpoint_path(endpoint));
    return status;
}

void mfl_feed_make_lossless(struct mfl_feed *feed, double timeout_s)
{
    int timeout_ms = (int)fmin(1000 * timeout_s, INT_MAX);
    mfl_socket_set(&feed->socket, ZMQ_XPUB_NODROP, 1);
    mfl_socket_set(&feed->socket, ZMQ_SNDTIMEO, timeout_ms);
    mfl_socket_set(&feed->socket, ZMQ_LINGER, timeout_ms);
}

void mfl_feed_close(struct mfl_feed *feed)
{
    mfl_socket_close(&feed->socket);
    free(feed->subscriptions.items);
    free(feed->endpoint);
    *feed = (struct mfl_feed){0};
}

static void note_subscriptions(struct mfl_feed *feed)
{
    for (struct mfl_subscription notice; mfl_socket_next_subscription(&feed->socket, &notice);) {
        for (size_t i = feed->subscriptions.count; notice.change != MFL_NO_CHANGE && i-- > 0;)
            if (strcmp(feed->subscriptions.items[i].prefix, notice.prefix) == 0)
                feed->subscriptions.items[i] = feed->subscriptions.items[--feed->subscriptions.count];
        if (notice.change == MFL_SUBSCRIBED && feed->subscriptions.count < MAX_SUBSCRIPTIONS)
            *MFL_PUSH(&feed->subscriptions) = notice;
    }
}

static bool is_subscribed(struct mfl_feed *feed, const char *topic)
{
    note_subscriptions(feed);
    for (size_t i = 0; i < feed->subscriptions.count; i++) {
        const char *prefix = feed->subscriptions.items[i].prefix;
        if (strncmp(topic, prefix, strlen(prefix)) == 0)
            return true;
    }
    return false;
}

int mfl_feed_wait(struct mfl_feed *feed, enum mfl_topic_kind kind, const char *robot, double timeout_s,
                  struct mfl_err *err)
{
    char topic[MFL_TOPIC_SIZE];
    int length = (int)mfl_topic(topic, kind, robot);
    double deadline_s = mfl_deadline_s(timeout_s);
    while (!is_subscribed(feed, topic)) {
        int status = mfl_socket_wait(&feed->socket, ZMQ_POLLIN, mfl_time_left_s(deadline_s));
        if (status < 0)
            return mfl_fail(err, status,
                            "nobody subscribed to %.*s at %s: is mfld running, with this as that robot's input?",
                            length - 1, topic, feed->endpoint);
    }
    return 0;
}

int mfl_feed_send(struct mfl_feed *feed, const struct mfl_packet *packet, struct mfl_err *err)
{
    /* Unread, they would pile up. Looking takes a system call, which a fleet's frames are too many for. */
    double now_s = mfl_monotonic_s();
    if (now_s >= feed->next_look_s) {
        note_subscriptions(feed);
        feed->next_look_s = now_s + LOOK_EVERY_S;
    }
    while (zmq_send(feed->socket.handle, packet->data, packet->size, 0) < 0) {
        if (errno != EINTR)
            return mfl_fail(err, -ETIMEDOUT, "the subscriber at %s has stopped reading", feed->endpoint);
    }
    return 0;
}

int mfl_feed_send_frame(struct mfl_feed *feed, const char *robot, const struct mfl_frame *frame, size_t sensor_count,
                        struct mfl_err *err)
{
    struct mfl_packet packet;
    int status = 0;
    if (frame->has_odometry) {
        mfl_odom_encode(&packet, robot, frame->t_s, frame->odometry);
        status = mfl_feed_send(feed, &packet, err);
    }
    if (frame->has_imu && status == 0) {
        mfl_imu_encode(&packet, robot, frame->t_s, frame->imu);
        status = mfl_feed_send(feed, &packet, err);
    }
    mfl_mag_encode(&packet, robot, frame, sensor_count);
    return status < 0 ? status : mfl_feed_send(feed, &packet, err);
}
