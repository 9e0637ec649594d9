#include "maps/fit/learn/noise.h"

#include "maps/fit/gp/gp.h"
#include "maps/fit/learn/patches.h"
#include "proto/base/statistics.h"

#define PATCHES 48
#define PATCH_BINS 100

struct comparison {
    const struct mfl_job *job;
    struct mfl_selection centres;
    double (*errors_ut2)[MFL_MAX_SENSORS]; /* For each patch; NaN for a sensor that is not in it. */
};

static void compare_patch(void *context, size_t index)
{
    const struct comparison *comparison = context;
    struct mfl_patch patch =
        mfl_patch_around(comparison->job, comparison->centres.items[index], PATCH_BINS, MFL_POOL_ALL);
    double sums_ut2[MFL_MAX_SENSORS] = {0}, counts[MFL_MAX_SENSORS] = {0};
    struct mfl_gp gp =
        patch.bins.count ? mfl_job_fit_gp(comparison->job, &comparison->job->prior, &patch.bins) : (struct mfl_gp){0};
    for (size_t n = 0; n < patch.bins.count; n++) {
        const struct mfl_bin *bin = &patch.bins.items[n];
        for (size_t i = bin->first; i < bin->first + bin->count; i++) {
            const struct mfl_stroke *stroke = patch.strokes.items[i];
            sums_ut2[stroke->sensor] +=
                square(vec3_distance(mfl_gp_field(&gp, stroke->position_m), mfl_stroke_field(stroke)));
            counts[stroke->sensor]++;
        }
    }
    for (size_t sensor = 0; sensor < MFL_MAX_SENSORS; sensor++)
        comparison->errors_ut2[index][sensor] = counts[sensor] > 0 ? sums_ut2[sensor] / counts[sensor] : NAN;
    mfl_gp_free(&gp);
    mfl_patch_free(&patch);
}

void mfl_noise_learn_shares(struct mfl_job *job)
{
    size_t sensors = job->survey->rig.sensor_count, heard = 0;
    if (sensors < 2)
        return;
    struct comparison comparison = {job, mfl_patch_centres(job, PATCHES, PATCH_BINS)};
    size_t patches = comparison.centres.count;
    comparison.errors_ut2 = mfl_alloc(patches, sizeof *comparison.errors_ut2);
    mfl_job_spread(job, NULL, patches, compare_patch, &comparison);
    double *column = mfl_alloc(patches, sizeof *column), typical_ut2[MFL_MAX_SENSORS], ranked_ut2[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < sensors; sensor++) {
        size_t count = 0;
        for (size_t patch = 0; patch < patches; patch++)
            if (comparison.errors_ut2[patch][sensor] > 0)
                column[count++] = comparison.errors_ut2[patch][sensor];
        typical_ut2[sensor] = mfl_median(column, count);
        if (count)
            ranked_ut2[heard++] = typical_ut2[sensor];
    }
    double middle_ut2 = mfl_median(ranked_ut2, heard);
    for (size_t sensor = 0; sensor < sensors; sensor++)
        if (!isnan(typical_ut2[sensor]))
            job->survey->noise_shares[sensor] = clamp(typical_ut2[sensor] / middle_ut2, 0.25, 1e4);
    free(column);
    free(comparison.errors_ut2);
    free(comparison.centres.items);
}
