#include "maps/fit/learn/patches.h"

#define REACH_M 2.5
#define LEAST_PER_LOG 6

struct mfl_selection mfl_patch_centres(const struct mfl_job *job, size_t most, size_t bin_count)
{
    const struct mfl_segments *segments = &job->segments;
    struct quota {
        double segments, due;
    } *logs = mfl_alloc(job->survey->logs.count + 1, sizeof *logs);
    for (size_t i = 0; i < segments->count; i++)
        logs[segments->items[i].log].segments++;
    double share = fmin((double)most / (double)segments->count, 1 / (double)bin_count);
    struct mfl_selection centres = {0};
    for (size_t i = 0; i < segments->count; i++) {
        struct quota *log = &logs[segments->items[i].log];
        log->due += fmax(share, LEAST_PER_LOG / log->segments);
        if (log->due > 0.5 && segments->items[i].reading_count) {
            log->due--;
            *MFL_PUSH(&centres) = &segments->items[i];
        }
    }
    free(logs);
    return centres;
}

struct mfl_survey_patch mfl_patch_around(const struct mfl_job *job, const struct mfl_segment *centre, size_t bin_count,
                                         enum mfl_pooling pooling)
{
    struct mfl_box point = {centre->position_m, centre->position_m};
    struct mfl_survey_patch patch = {centre};
    for (int halvings = 2; halvings >= 0 && patch.bins.count < 3 * bin_count / 2; halvings--) {
        double reach_m = ldexp(REACH_M, -halvings);
        mfl_patch_free(&patch);
        patch.segments =
            mfl_segments_within(&job->segments, mfl_box_grown(point, (struct vec3){reach_m, reach_m, 0.75}));
        patch.bins = mfl_bins_pool(&patch.segments, job->survey->noise_shares, mfl_job_bin_m(job), pooling);
    }
    mfl_bins_keep_nearest(&patch.bins, point, bin_count);
    return patch;
}

void mfl_patch_free(struct mfl_survey_patch *patch)
{
    free(patch->segments.items);
    free(patch->bins.items);
    *patch = (struct mfl_survey_patch){patch->centre};
}

size_t mfl_patch_own_pass(const struct mfl_survey_patch *patch)
{
    const struct mfl_bin *first = patch->bins.items, *end = first + patch->bins.count;
    size_t pass = SIZE_MAX;
    for (const struct mfl_bin *bin = first; bin < end; bin++)
        for (size_t i = bin->first; i < bin->first + bin->count; i++)
            if (patch->segments.items[i] == patch->centre)
                pass = bin->pass;
    return pass;
}

struct mfl_bins mfl_patch_other_passes(const struct mfl_survey_patch *patch)
{
    size_t pass = mfl_patch_own_pass(patch);
    struct mfl_bins chosen = {0};
    MFL_EACH (bin, &patch->bins)
        if (bin->pass != pass)
            *MFL_PUSH(&chosen) = *bin;
    return chosen;
}
