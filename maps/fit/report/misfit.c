#include "maps/fit/report/misfit.h"

#include "proto/base/statistics.h"

#define STROKE_SAMPLES 100000
/* Beside steel that nearly touches a sensor, errors are many times the usual, and say nothing about that sensor. */
#define LARGEST_MEDIANS 9

/* Squares, per axis, of one sensor's readings. */
struct sample {
    MFL_ARRAY(double) errors_ut2, map_ut2;
};

/* One reading stands for each stroke, so that the place where a robot stood still counts no more than any other. */
static void add_stroke(const struct mfl_survey *survey, const struct mfl_map *map, const struct mfl_stroke *stroke,
                       struct sample *sample)
{
    struct mfl_stroke reading = *stroke;
    reading.frame_count = 1;
    reading.reading_count = 0;
    for (uint32_t k = 0; k < stroke->frame_count && !reading.reading_count; k++) {
        reading.first_frame = stroke->first_frame + k;
        mfl_stroke_measure(survey, &reading, NULL);
    }
    struct mfl_field field;
    if (!mfl_map_field(map, reading.position_m, &field))
        return;
    *MFL_PUSH(&sample->errors_ut2) = square(vec3_distance(field.field_ut, mfl_stroke_field(&reading))) / 3;
    *MFL_PUSH(&sample->map_ut2) = square(field.sigma_ut);
}

/* NaN if there are none. */
static double capped_mean(double *values, size_t count)
{
    double cap = LARGEST_MEDIANS * mfl_median(values, count), sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += fmin(values[i], cap);
    return count ? sum / (double)count : NAN;
}

struct mfl_misfit mfl_misfit_measure(const struct mfl_job *job, const struct mfl_map *map)
{
    struct sample samples[MFL_MAX_SENSORS] = {0};
    size_t step = job->strokes.count / STROKE_SAMPLES + 1, heard = 0, seen[MFL_MAX_SENSORS] = {0};
    for (size_t i = 0; i < job->strokes.count; i++) {
        const struct mfl_stroke *stroke = &job->strokes.items[i];
        job->survey->tallies[stroke->sensor].used += stroke->reading_count;
        if (stroke->reading_count && seen[stroke->sensor]++ % step == 0)
            add_stroke(job->survey, map, stroke, &samples[stroke->sensor]);
    }
    struct mfl_misfit misfit;
    double noises_ut[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < MFL_MAX_SENSORS; sensor++) {
        struct sample *sample = &samples[sensor];
        double error_ut2 = capped_mean(sample->errors_ut2.items, sample->errors_ut2.count);
        misfit.sensors_ut[sensor] = sqrt(error_ut2);
        /* A map leans towards the readings that it was made of, on average by its own variance. */
        if (sample->errors_ut2.count)
            noises_ut[heard++] = sqrt(error_ut2 + capped_mean(sample->map_ut2.items, sample->map_ut2.count));
        free(sample->errors_ut2.items);
        free(sample->map_ut2.items);
    }
    misfit.noise_ut = heard ? mfl_median(noises_ut, heard) : job->prior.stroke_ut;
    return misfit;
}
