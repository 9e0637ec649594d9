#include "maps/fit/report/misfit.h"

#include "proto/base/median.h"

#define STROKE_SAMPLES 100000

struct sums {
    double error_ut2, map_ut2, weight;
};

/* Each stroke weighs the same, so that the place where a robot stood still counts for no more than any other. */
static void add_stroke(const struct mfl_survey *survey, const struct mfl_map *map, const struct mfl_stroke *stroke,
                       struct sums *sums)
{
    double weight = 1.0 / stroke->reading_count;
    for (size_t frame = stroke->first_frame; frame < stroke->first_frame + stroke->frame_count; frame++) {
        struct mfl_stroke reading = *stroke;
        reading.first_frame = (uint32_t)frame;
        reading.frame_count = 1;
        mfl_stroke_measure(survey, &reading, NULL);
        struct mfl_field field;
        if (!reading.reading_count || !mfl_map_field(map, reading.position_m, &field))
            continue;
        sums->error_ut2 += weight * square(vec3_distance(field.field_ut, mfl_stroke_field(&reading))) / 3;
        sums->map_ut2 += weight * square(field.sigma_ut);
        sums->weight += weight;
    }
}

struct mfl_misfit mfl_misfit_measure(const struct mfl_job *job, const struct mfl_map *map)
{
    struct sums sums[MFL_MAX_SENSORS] = {0};
    size_t step = job->strokes.count / STROKE_SAMPLES + 1, heard = 0;
    for (size_t i = 0; i < job->strokes.count; i++) {
        const struct mfl_stroke *stroke = &job->strokes.items[i];
        job->survey->tallies[stroke->sensor].used += stroke->reading_count;
        if (i % step == 0 && stroke->reading_count)
            add_stroke(job->survey, map, stroke, &sums[stroke->sensor]);
    }
    /* A map leans towards the readings that it was made of, on average by its own variance. */
    struct mfl_misfit misfit;
    double noises_ut[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < MFL_MAX_SENSORS; sensor++) {
        const struct sums *sum = &sums[sensor];
        misfit.sensors_ut[sensor] = sum->weight > 0 ? sqrt(sum->error_ut2 / sum->weight) : NAN;
        if (sum->weight > 0)
            noises_ut[heard++] = sqrt((sum->error_ut2 + sum->map_ut2) / sum->weight);
    }
    misfit.noise_ut = heard ? mfl_median(noises_ut, heard) : job->prior.stroke_ut;
    return misfit;
}
