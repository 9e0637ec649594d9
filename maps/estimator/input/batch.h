/* The mean of a few frames. Frames a few millimetres apart say nearly the same, so filters take them together. */
#pragma once

#include "maps/estimator/method.h"

struct mfl_reading {
    struct vec3 field_ut; /* In the body frame. */
    double noise_ut2;     /* Per-axis variance of that mean. */
    double jitter_ut2;    /* And of one reading. */
    double lag_s;         /* How long before the batch's end it holds. */
};

struct mfl_batch {
    double elapsed_s, still_s;
    bool has_odometry;
    struct mfl_odometry odometry; /* The mean over the whole time. */
    uint64_t usable;
    const struct mfl_reading *readings;
};

struct mfl_batcher {
    size_t sensor_count;
    uint8_t sensors[MFL_MAX_SENSORS]; /* Which of an observation's sensors each reading is of. */
    double elapsed_s, still_s, odometry_s;
    struct mfl_odometry odometry_sum;
    unsigned counts[MFL_MAX_SENSORS];
    struct mfl_reading sums[MFL_MAX_SENSORS];
};

void mfl_batcher_add(struct mfl_batcher *batcher, const struct mfl_observation *observation);
/* Whether a batch that ends now is nearer to period_s than one that waits for the next frame. */
bool mfl_batcher_due(const struct mfl_batcher *batcher, const struct mfl_observation *latest, double period_s);
/* Ends the batch, whose readings go to the array given, and starts the next. */
struct mfl_batch mfl_batcher_take(struct mfl_batcher *batcher, struct mfl_reading *readings);
