/* What both demos set up: a real mfld on sockets of its own. All other files are in the working folder. */
#pragma once

#include "client/mflctl/sim/demo/child.h"

#define DEMO_MAP "demo"
#define DEMO_CONFIG "mfld.conf"

struct demo_stage {
    char sockets[32]; /* The folder of `pose`, `control` and `input`; empty until it is made. */
    struct demo_child daemon;
};

/* Starts a daemon for robots r1 onwards, which share one input. Close the stage even if it fails. */
int demo_stage_open(struct demo_stage *stage, size_t robot_count, struct mfl_err *err);
/* Fails once the demo should end: on a signal, or when the daemon or the output has gone. */
int demo_stage_check(struct demo_stage *stage, struct mfl_err *err);
void demo_stage_close(struct demo_stage *stage);
