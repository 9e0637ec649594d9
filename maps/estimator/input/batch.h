/* The mean of a few frames, with the aids over the same span. Frames a few millimetres apart say nearly the same, so
 * the filter takes them together. A batch waits in a queue until its aids have come. */
#pragma once

#include "maps/estimator/input/aid.h"
#include "maps/estimator/input/observation.h"
#include "maps/estimator/report.h"

struct mfl_reading {
    struct vec3 field_ut; /* In the body frame. */
    double noise_ut2;     /* Per-axis variance of that mean. */
    double lag_s;         /* How long before the batch's end it holds. */
    double frames;        /* 0 for none. */
};

struct mfl_batch {
    double end_s, elapsed_s, still_s;
    double leap_ut2; /* The largest of late: a mean shows a leap only in part at first, and it must be seen to last. */
    unsigned aids;   /* A bit per enum mfl_input, for those that it has. */
    struct mfl_aid_reading aid[MFL_INPUTS];
    struct mfl_reading *readings; /* One for each sensor. */
};

/* Appends a later batch. Reading i of the sum is the part's sensors[i], or its i if sensors is NULL. */
void mfl_batch_join(struct mfl_batch *sum, const struct mfl_batch *part, const uint8_t *sensors, size_t sensor_count);
void mfl_batch_clear(struct mfl_batch *batch, size_t sensor_count);

enum { MFL_QUEUED_BATCHES = 16 };

/* Batches are numbered for good: up to `first` they have been taken, up to `ready` they are whole, up to `open` they
 * await aids, and that one is being filled. */
struct mfl_queue {
    size_t sensor_count;
    uint64_t first, ready, open;
    struct mfl_batch batches[MFL_QUEUED_BATCHES];
    double leap_ut2, leap_s; /* The largest of late, and when it came. */
    double phase_s;          /* By which the second is longer. */
    struct mfl_aid aids[MFL_INPUTS];
};

/* The queue must come zeroed. */
void mfl_queue_init(struct mfl_queue *queue, size_t sensor_count);
void mfl_queue_release(struct mfl_queue *queue);
/* Those that are ready must have been taken. */
void mfl_queue_add(struct mfl_queue *queue, const struct mfl_observation *observation);

static inline const struct mfl_batch *mfl_queue_at(const struct mfl_queue *queue, uint64_t number)
{
    return &queue->batches[number % MFL_QUEUED_BATCHES];
}
