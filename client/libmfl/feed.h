/* The source of a robot's frames: it binds, and the daemon connects to it. */
#pragma once

#include "proto/wire/bus.h"
#include "proto/wire/socket.h"

struct mfl_feed {
    struct mfl_socket socket;
    char *endpoint;
    MFL_ARRAY(struct mfl_subscription) subscriptions;
    double next_look_s; /* For new ones, while sending. */
};

/* Sending never blocks, and drops what a stalled subscriber has no room for. */
int mfl_feed_open(struct mfl_feed *feed, const char *endpoint, const struct mfl_security *security,
                  struct mfl_err *err);
/* From now on sending waits for room instead, and fails with -ETIMEDOUT after timeout_s. */
void mfl_feed_make_lossless(struct mfl_feed *feed, double timeout_s);
/* Harmless on a feed that is all zero or already closed. */
void mfl_feed_close(struct mfl_feed *feed);

/* Returns once someone subscribes to this topic, since what is sent earlier reaches nobody. Fails with -ETIMEDOUT,
 * or -EINTR after a signal. */
int mfl_feed_wait(struct mfl_feed *feed, enum mfl_topic_kind kind, const char *robot, double timeout_s,
                  struct mfl_err *err);
int mfl_feed_send(struct mfl_feed *feed, const struct mfl_packet *packet, struct mfl_err *err);
/* The frame's odometry and IMU, if it has them, and then its readings. */
int mfl_feed_send_frame(struct mfl_feed *feed, const char *robot, const struct mfl_frame *frame, size_t sensor_count,
                        struct mfl_err *err);
