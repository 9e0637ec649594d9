/* Patches are small samples of a survey, spread evenly over it. What holds for the whole survey, such as the prior
 * and the calibration, is learned from them, so that the cost of learning does not grow with the site. */
#pragma once

#include "maps/fit/gp/bins.h"
#include "maps/fit/job.h"

/* The bins nearest to one stroke. */
struct mfl_patch {
    const struct mfl_stroke *centre;
    struct mfl_selection strokes;
    struct mfl_bins bins;
};

/* About `most` centres, or fewer where patches of this many bins would mostly overlap. Every log gets some. */
struct mfl_selection mfl_patch_centres(const struct mfl_job *job, size_t most, size_t bin_count);
struct mfl_patch mfl_patch_around(const struct mfl_job *job, const struct mfl_stroke *centre, size_t bin_count,
                                  enum mfl_pooling pooling);
void mfl_patch_free(struct mfl_patch *patch);
/* In a patch that was pooled by pass: the centre's, and the bins of all others. */
size_t mfl_patch_own_pass(const struct mfl_patch *patch);
struct mfl_bins mfl_patch_other_passes(const struct mfl_patch *patch);
