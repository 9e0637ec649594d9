/* What a survey says about its calibration. Corrections enter the strokes linearly, so under the prior their
 * likelihood is a quadratic form with the field integrated out: this is solving them together with the map. */
#pragma once

#include "maps/fit/job.h"

/* The normal equations for a further correction x: the misfit is x' matrix x - 2 x' pull, plus a constant. */
struct mfl_evidence {
    size_t sensors, logs, size;
    double *matrix, *pull;
};

/* Where each unknown stands in x. */
static inline size_t mfl_unknown_gain(size_t sensor, int row, int column)
{
    return 10 * sensor + 3 * row + column;
}

static inline size_t mfl_unknown_delay(size_t sensor)
{
    return 10 * sensor + 9;
}

static inline size_t mfl_unknown_clock(const struct mfl_evidence *evidence, size_t log)
{
    return 10 * evidence->sensors + log * (3 * evidence->sensors + 1);
}

static inline size_t mfl_unknown_bias(const struct mfl_evidence *evidence, size_t log, size_t sensor, int axis)
{
    return mfl_unknown_clock(evidence, log) + 1 + 3 * sensor + axis;
}

/* From at most this many patches. Assuming steel underfoot ties the vertical component to the others, so that any
 * other steel would pass for a tilt or a flipped axis. */
struct mfl_evidence mfl_evidence_gather(const struct mfl_job *job, size_t patch_count, bool assume_floor);
void mfl_evidence_free(struct mfl_evidence *evidence);
