/* Maps a board's clock onto the host's.
 *
 * A frame can arrive late but never early, so the true relation is a line under all points (board time, arrival).
 * The line is fitted to the promptest frame of each half second, and the mapped time steers gently towards it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define MFL_CLOCK_WINDOW 64

struct mfl_clock_point {
    double board_s, host_s;
};

struct mfl_board_clock {
    double wrap_s;                 /* The board's clock starts over after this long; infinite if it never does. */
    double rate;                   /* Host seconds per board second. */
    double stamp_s;                /* Of the last frame, as given. */
    struct mfl_clock_point mapped; /* Of the last frame, with wraps undone. */
    struct mfl_clock_point anchor; /* A point on the line. */
    struct mfl_clock_point promptest[MFL_CLOCK_WINDOW]; /* Oldest first; the last is of the half second under way. */
    size_t count;
    double bin_start_s;
};

struct mfl_board_clock mfl_board_clock_start(double wrap_s);
/* The host's time for a frame, never later than its arrival. *jumped says that the board's clock broke step, so that
 * the mapping began anew. */
double mfl_board_clock_map(struct mfl_board_clock *clock, double stamp_s, double arrival_s, bool *jumped);

/* Judges a board's clock against the arrival of its frames. A stall, a burst or a restart breaks step once; a clock
 * that stands still or has another unit goes on doing so. */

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
