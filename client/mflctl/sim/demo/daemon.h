/* A real mfld for one robot, on sockets of its own, that is given a frame and answers with a pose. */
#pragma once

#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"
#include "client/mflctl/sim/demo/child.h"

#define DEMO_MAP "demo"

struct demo_daemon {
    char socket_folder[32];
    struct demo_child child;
    struct mfl_feed feed;
    struct mfl_link poses;
};

/* Takes rig.conf and maps.db from the working folder, and writes mfld.conf and mfld.log there. */
int demo_daemon_start(struct demo_daemon *daemon, struct mfl_err *err);
/* Also after a start that failed. */
void demo_daemon_stop(struct demo_daemon *daemon);
int demo_daemon_locate(struct demo_daemon *daemon, const struct mfl_frame *frame, size_t sensor_count,
                       struct mfl_pose *out, struct mfl_err *err);
