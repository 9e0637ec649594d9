/* Judges a few frames of live input against the rig. */
#pragma once

#include "client/mflctl/rig/doctor/findings.h"
#include "proto/frame.h"

#define JUDGED_FRAMES 100

struct frames {
    size_t count;
    double first_arrival_s, last_arrival_s;
    struct mfl_frame items[JUDGED_FRAMES];
};

/* Takes at least one frame. */
void judge_frames(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig);
