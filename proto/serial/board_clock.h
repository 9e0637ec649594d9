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
