/* Turns the frames' own stamps, which may repeat, come late, step or be nonsense, into the time that really passed. */
#pragma once

#include "maps/estimator/estimator.h"

/* All zero is ready for the first frame. */
struct mfl_timeline {
    double now_s; /* The sum of all time that has passed. */
    uint64_t frame_count;
    double last_s, period_s;
    struct {
        double first_s, last_s;
        unsigned count;
    } behind;                    /* A run of new frames stamped before last_s: late, or on a clock that stepped back. */
    double previous_s, stride_s; /* The stamp of the frame before, taken or not, and how far that was from its own. */
    double arrival_s;
    unsigned untimed;    /* Frames since the last one whose stamp was good. */
    double suspicion_s;  /* Time for which the stamps have not accounted, */
    double repeated_s;   /* and for which nothing but old frames has come. */
    const char *fault;   /* NULL while they can be believed. */
    uint32_t seen[1024]; /* Digests of the latest frames. */
};

/* unbroken: the readings carry straight on from the last frame's. *elapsed_s is set unless the frame is stale. */
enum mfl_step mfl_timeline_advance(struct mfl_timeline *timeline, const struct mfl_frame *frame, bool unbroken,
                                   double *elapsed_s);
/* Where another message's stamp falls on the timeline. */
double mfl_timeline_place(const struct mfl_timeline *timeline, double t_s);
struct mfl_input_report mfl_timeline_report(const struct mfl_timeline *timeline);
