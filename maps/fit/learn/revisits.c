#include "maps/fit/learn/revisits.h"

#include "maps/fit/learn/patches.h"

#define REVISIT_PATCHES 48
#define REVISIT_BINS 100
#define REVISIT_SPREAD 0.4
#define REVISIT_SHARE (1.0 / 3)

/* How far apart the body's attitudes are in a patch: 0 if they are all alike, and 2 for two opposite headings. */
static double attitude_spread(const struct mfl_survey *survey, const struct mfl_patch *patch)
{
    struct vec3 axes[3] = {0};
    for (size_t b = 0; b < patch->bins.count; b++) {
        struct mfl_stroke stroke = *patch->strokes.items[patch->bins.items[b].first];
        struct mfl_stroke_slopes slopes;
        mfl_stroke_measure(survey, &stroke, &slopes);
        for (int a = 0; a < 3; a++)
            axes[a] = vec3_add_scaled(axes[a], slopes.by_bias[a], 1 / (double)patch->bins.count);
    }
    return 3 - vec3_dot(axes[0], axes[0]) - vec3_dot(axes[1], axes[1]) - vec3_dot(axes[2], axes[2]);
}

bool mfl_survey_revisits(const struct mfl_job *job)
{
    struct mfl_selection centres = mfl_patch_centres(job, REVISIT_PATCHES, REVISIT_BINS);
    size_t count = 0;
    for (size_t i = 0; i < centres.count; i++) {
        struct mfl_patch patch = mfl_patch_around(job, centres.items[i], REVISIT_BINS, MFL_POOL_EACH_SENSOR);
        count += patch.bins.count && attitude_spread(job->survey, &patch) > REVISIT_SPREAD;
        mfl_patch_free(&patch);
    }
    free(centres.items);
    return count >= 3 && (double)count >= REVISIT_SHARE * (double)centres.count;
}
