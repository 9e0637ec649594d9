/* Turns the frames' own stamps, which may repeat, come late or step, into the time that really passed. */
#pragma once

#include "maps/estimator/estimator.h"

/* All zero is ready for the first frame. */
struct mfl_timeline {
    uint64_t frame_count;
    double last_s, period_s;
    struct {
        double first_s, last_s;
        unsigned count;
    } behind;            /* A run of new frames stamped before last_s: late, or on a clock that stepped back. */
    uint32_t seen[1024]; /* Digests of the latest frames. */
};

/* unbroken: the readings carry straight on from the last frame's. *elapsed_s is set unless the frame is stale. */
enum mfl_step mfl_timeline_advance(struct mfl_timeline *timeline, const struct mfl_frame *frame, bool unbroken,
                                   double *elapsed_s);
