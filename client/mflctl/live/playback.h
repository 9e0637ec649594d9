/* Plays a log to a daemon as its sensors' driver would, and takes the poses that come back. */
#pragma once

#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"
#include "proto/file/log.h"

struct playback {
    struct mfl_log *log;
    size_t sensor_count;
    const char *robot;
    struct mfl_feed *feed;
    /* Optional: an open link to the daemon's publish endpoint, with no subscription yet. */
    struct mfl_link *poses;
    void (*on_pose)(void *context, const struct mfl_pose_message *message); /* Optional. */
    void *context;
    /* 1 is the log's own pace. INFINITY sends each frame once the last has its pose, so that none is dropped. */
    double speed;
    double timeout_s; /* For the daemon to subscribe, and to answer. */

    /* Counted as it goes. */
    size_t frame_count, pose_count;
    double log_s, elapsed_s;
};

/* Returns when the last frame has its pose, or with -EINTR once mfl_interrupted() holds. */
int playback_run(struct playback *playback, struct mfl_err *err);
