/* The recent samples of an aid: odometry, a gyroscope or an accelerometer. Each comes at its own rate, and perhaps
 * late, so it is kept by time and averaged over whatever span is asked for. */
#pragma once

#include <stddef.h>

#include "proto/geometry.h"

/* A longer wait for an aid would do the pose more harm than the aid does good. */
#define MFL_AID_PATIENCE_S 0.3

enum { MFL_AID_SAMPLES = 256 };

/* Three channels in the body frame, any of which may be NaN throughout. */
struct mfl_aid_reading {
    struct vec3 mean, variance;
    struct vec3 slope_per_s;
    struct vec3 leap2; /* The square of the largest jump within it that noise does not explain. */
};

static inline struct vec3 mfl_each_larger(struct vec3 a, struct vec3 b)
{
    return (struct vec3){a.x > b.x ? a.x : b.x, a.y > b.y ? a.y : b.y, a.z > b.z ? a.z : b.z};
}

/* All zero is one that has never been heard from. Times are the timeline's. */
struct mfl_aid {
    size_t count;
    bool heard, off_clock; /* Off the clock: its stamps are nowhere near the frames'. */
    double heard_s, period_s;
    struct vec3 noise; /* The variance of one sample, as measured from their roughness. */
    struct mfl_aid_sample {
        double t_s, parts;
        struct vec3 value, leap2;
    } samples[MFL_AID_SAMPLES];
};

void mfl_aid_add(struct mfl_aid *aid, double now_s, double t_s, struct vec3 value);
bool mfl_aid_is_silent(const struct mfl_aid *aid, double now_s);
/* Whether samples up to end_s are still to be expected. */
bool mfl_aid_is_awaited(const struct mfl_aid *aid, double now_s, double end_s);
/* False if the samples do not cover that span. */
bool mfl_aid_read(const struct mfl_aid *aid, double begin_s, double end_s, struct mfl_aid_reading *out);
/* NULL if it is silent. */
const struct vec3 *mfl_aid_latest(const struct mfl_aid *aid, double now_s);
