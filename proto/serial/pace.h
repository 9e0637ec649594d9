/* Judges a board's clock against the arrival of its frames. A stall, a burst or a restart breaks step once; a clock
 * that stands still or has another unit goes on doing so. */
#pragma once

#include "proto/serial/board_clock.h"

struct mfl_pace {
    double tick_s, wrap_s;
    bool started;
    double stamp_s;                    /* Of the last frame, as given. */
    struct mfl_clock_point last, mark; /* With wraps undone. The mark is where the window under way began. */
    double gained_s;                   /* On the host, over windows in a row that were all fast or all slow. */
    double steady_s;                   /* Since it last gained or lost much. */
    const char *fault;                 /* A static clause; NULL while the clock can be believed. */
};

/* tick_s is the unit that the stamps were read in. */
struct mfl_pace mfl_pace_start(double tick_s, double wrap_s);
void mfl_pace_observe(struct mfl_pace *pace, double stamp_s, double arrival_s);
