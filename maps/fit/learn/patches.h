/* Patches are small samples of a survey, spread evenly over it. What holds for the whole survey, such as the prior
 * and the calibration, is learned from them, so that the cost of learning does not grow with the site. */
#pragma once

#include "maps/fit/model/job.h"

/* The bins nearest to one segment. */
struct mfl_survey_patch {
    const struct mfl_segment *centre;
    struct mfl_selection segments;
    struct mfl_bins bins;
};

/* About `most` centres, or fewer where patches of this many bins would mostly overlap. Every log gets some. */
struct mfl_selection mfl_patch_centres(const struct mfl_job *job, size_t most, size_t bin_count);
struct mfl_survey_patch mfl_patch_around(const struct mfl_job *job, const struct mfl_segment *centre, size_t bin_count,
                                         enum mfl_pooling pooling);
void mfl_patch_free(struct mfl_survey_patch *patch);
/* In a patch that was pooled by pass: the centre's, and the bins of all others. */
size_t mfl_patch_own_pass(const struct mfl_survey_patch *patch);
struct mfl_bins mfl_patch_other_passes(const struct mfl_survey_patch *patch);

/* ---- What a survey says about its calibration. Corrections enter the segments linearly, so under the prior their
 * likelihood is a quadratic form with the field integrated out: this is solving them together with the map. */

/* The normal equations for a further correction x: the misfit is x' matrix x - 2 x' right_side, plus a constant. */
struct mfl_equations {
    size_t sensors, logs, size;
    double *matrix, *right_side;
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

static inline size_t mfl_unknown_clock(const struct mfl_equations *equations, size_t log)
{
    return 10 * equations->sensors + log * (3 * equations->sensors + 1);
}

static inline size_t mfl_unknown_bias(const struct mfl_equations *equations, size_t log, size_t sensor, int axis)
{
    return mfl_unknown_clock(equations, log) + 1 + 3 * sensor + axis;
}

/* From at most this many patches. Assuming steel underfoot ties the vertical component to the others, so that any
 * other steel would pass for a tilt or a flipped axis. */
struct mfl_equations mfl_equations_gather(const struct mfl_job *job, size_t patch_count, bool assume_floor);
void mfl_equations_free(struct mfl_equations *equations);
