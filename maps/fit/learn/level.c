#include "maps/fit/learn/level.h"

#include "proto/base/statistics.h"

/* The middle of the densest third of some numbers: that of the unchanged field, even where most of it has changed. */
static double commonest(double *values, size_t count)
{
    qsort(values, count, sizeof *values, mfl_compare_doubles);
    size_t span = count / 3, best = 0;
    for (size_t i = 0; i + span < count; i++)
        if (values[i + span] - values[i] < values[best + span] - values[best])
            best = i;
    return values[best + span / 2];
}

void mfl_level_match(struct mfl_job *job, const struct mfl_map *map)
{
    struct mfl_survey *survey = job->survey;
    double *offsets_ut = mfl_alloc(job->strokes.count, sizeof *offsets_ut);
    for (int i = 0; i < job->gauge.axis_count; i++) {
        size_t count = 0;
        for (size_t k = 0; k < job->strokes.count; k++) {
            const struct mfl_stroke *stroke = &job->strokes.items[k];
            struct mfl_field field;
            if (mfl_map_field(map, stroke->position_m, &field) && field.sigma_ut < 2 * mfl_map_traits(map)->noise_ut)
                offsets_ut[count++] =
                    vec3_dot(vec3_sub(mfl_stroke_field(stroke), field.field_ut), job->gauge.axes_in_map[i]);
        }
        double offset_ut = count ? commonest(offsets_ut, count) : 0;
        for (size_t log = 0; log < survey->logs.count; log++) {
            struct mfl_correction *corrections = survey->logs.items[log].corrections;
            for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
                corrections[sensor].bias_ut =
                    vec3_add_scaled(corrections[sensor].bias_ut, job->gauge.axes[i], offset_ut);
        }
    }
    free(offsets_ut);
    mfl_job_recut(job);
}
