/* Finds bad readings. */
#include "maps/fit/survey/survey.h"

#include "proto/base/statistics.h"

#define LARGEST_UT 480
#define NOISE_SAMPLES 2000
#define SPIKE_SIGMAS 8
#define SPIKE_LEAST_UT 2.0
/* Coarse and slow sensors repeat values too, but not for this long over this distance. */
#define FROZEN_FRAMES 10
#define FROZEN_S 0.5
#define FROZEN_M 0.3

struct channel {
    const struct mfl_survey *survey;
    struct mfl_survey_log *log;
    size_t sensor;
};

bool mfl_screen_plausible(struct vec3 field_ut)
{
    double size_ut = vec3_norm(field_ut);
    return size_ut > 0 && size_ut < LARGEST_UT;
}

static struct vec3 reading(const struct channel *channel, size_t frame)
{
    return mfl_survey_reading(channel->survey, channel->log, frame, channel->sensor);
}

static void blank(const struct channel *channel, size_t frame, size_t *tally)
{
    mfl_survey_slot(channel->survey, channel->log, frame, channel->sensor)[0] = NAN;
    ++*tally;
}

static bool moved_during(const struct mfl_survey_log *log, size_t first, size_t last)
{
    const double *times_s = log->times_s.items;
    struct transform start, now;
    bool started = false;
    for (size_t frame = first; frame <= last; frame++) {
        if (!mfl_trajectory_at(&log->trajectory, times_s[frame], &now))
            continue;
        if (!started)
            start = now;
        started = true;
        if (vec3_distance(start.position_m, now.position_m) > FROZEN_M)
            return true;
    }
    return false;
}

static void blank_frozen(const struct channel *channel, const size_t *frames, size_t count, size_t *tally)
{
    const double *times_s = channel->log->times_s.items;
    for (size_t first = 0, end; first < count; first = end) {
        struct vec3 held = reading(channel, frames[first]);
        for (end = first + 1; end < count && vec3_distance(reading(channel, frames[end]), held) == 0; end++)
            ;
        if (end - first >= FROZEN_FRAMES && times_s[frames[end - 1]] - times_s[frames[first]] >= FROZEN_S &&
            moved_during(channel->log, frames[first], frames[end - 1]))
            for (size_t i = first + 1; i < end; i++)
                blank(channel, frames[i], tally);
    }
}

/* A spike stands far from both neighbours, compared with the noise and with how far they stand from each other. */
static void blank_spikes(const struct channel *channel, const size_t *frames, size_t count, size_t *tally)
{
    if (count < 3)
        return;
    double steps_ut[NOISE_SAMPLES];
    size_t samples = MFL_MIN(count - 1, NOISE_SAMPLES);
    for (size_t k = 0; k < samples; k++) {
        size_t i = k * (count - 1) / samples;
        steps_ut[k] = vec3_distance(reading(channel, frames[i]), reading(channel, frames[i + 1]));
    }
    double least_ut = fmax(SPIKE_LEAST_UT, SPIKE_SIGMAS * mfl_median(steps_ut, samples) / 2);
    struct vec3 before = reading(channel, frames[0]);
    for (size_t i = 1; i + 1 < count; i++) {
        struct vec3 here = reading(channel, frames[i]), after = reading(channel, frames[i + 1]);
        double jump_ut = fmin(vec3_distance(here, before), vec3_distance(here, after));
        if (jump_ut > least_ut + 2 * vec3_distance(before, after))
            blank(channel, frames[i], tally);
        else
            before = here;
    }
}

static size_t list_usable(const struct channel *channel, size_t *frames)
{
    size_t count = 0;
    for (size_t frame = 0; frame < channel->log->times_s.count; frame++)
        if (!isnan(reading(channel, frame).x))
            frames[count++] = frame;
    return count;
}

void mfl_screen_log(struct mfl_survey *survey, struct mfl_survey_log *log)
{
    size_t *frames = mfl_alloc(log->times_s.count, sizeof *frames);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct channel channel = {survey, log, sensor};
        struct mfl_reading_counts *tally = &survey->tallies[sensor];
        size_t count = list_usable(&channel, frames);
        tally->given += log->times_s.count;
        tally->missing += log->times_s.count - count;
        for (size_t i = 0; i < count; i++)
            if (!mfl_screen_plausible(reading(&channel, frames[i])))
                blank(&channel, frames[i], &tally->absurd);
        blank_frozen(&channel, frames, list_usable(&channel, frames), &tally->frozen);
        blank_spikes(&channel, frames, list_usable(&channel, frames), &tally->spikes);
    }
    free(frames);
}

void mfl_screen_frozen(struct mfl_survey *survey, struct mfl_survey_log *log)
{
    size_t *frames = mfl_alloc(log->times_s.count, sizeof *frames);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct channel channel = {survey, log, sensor};
        blank_frozen(&channel, frames, list_usable(&channel, frames), &survey->tallies[sensor].frozen);
    }
    free(frames);
}
