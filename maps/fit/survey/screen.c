/* Finds bad readings. Faulty sensors are found by the tracker's own screen, and spikes with hindsight. */
#include "maps/fit/survey/survey.h"

#include "maps/estimator/input/screen.h"
#include "proto/base/statistics.h"

#define LARGEST_UT 480
#define REST_MPS 0.1 /* At rest, a sensor that filters its output holds an axis as if it were clipped. */
#define NOISE_SAMPLES 2000
#define SPIKE_SIGMAS 8
#define SPIKE_LEAST_UT 2.0

struct channel {
    const struct mfl_survey *survey;
    struct mfl_survey_log *log;
    size_t sensor;
};

bool mfl_field_is_plausible(struct vec3 field_ut)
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

/* A sensor is found frozen only after a while. This goes back to the last reading that was its own. */
static void blank_repeats(const struct channel *channel, size_t frame, size_t *tally)
{
    struct vec3 held_ut = reading(channel, frame);
    for (size_t earlier = frame; earlier-- > 0;) {
        struct vec3 field_ut = reading(channel, earlier);
        if (vec3_distance(field_ut, held_ut) > 0)
            return;
        if (!isnan(field_ut.x)) {
            blank(channel, frame, tally);
            frame = earlier;
        }
    }
}

/* By the trajectory, or else by the wheels; NaN if neither tells. */
static double speed_mps(const struct mfl_survey_log *log, size_t frame)
{
    const double *t_s = &log->times_s.items[frame];
    struct transform before, now;
    if (frame && t_s[0] > t_s[-1] && log->trajectory.count && mfl_trajectory_at(&log->trajectory, t_s[-1], &before) &&
        mfl_trajectory_at(&log->trajectory, t_s[0], &now))
        return vec3_distance(before.position_m, now.position_m) / (t_s[0] - t_s[-1]);
    return log->aids.count ? log->aids.items[frame].forward_mps : NAN;
}

void mfl_survey_screen_frame(struct mfl_survey *survey, struct mfl_survey_log *log, struct mfl_screen *screen,
                             const struct mfl_frame *frame)
{
    size_t last = log->times_s.count - 1;
    enum mfl_sensor_health before[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        before[sensor] = screen->sensors[sensor].health;
    struct mfl_observation seen;
    seen.elapsed_s = last ? fabs(frame->t_s - log->times_s.items[last - 1]) : 0;
    seen.after_gap = false;
    seen.odometry.speed_mps = speed_mps(log, last);
    seen.has_odometry = !isnan(seen.odometry.speed_mps);
    mfl_screen_frame(screen, frame, &seen);
    bool rests = fabs(seen.odometry.speed_mps) < REST_MPS;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct channel channel = {survey, log, sensor};
        struct mfl_reading_counts *tally = &survey->tallies[sensor];
        enum mfl_sensor_health health = screen->sensors[sensor].health;
        tally->given++;
        if (!mfl_frame_has(frame, sensor))
            tally->missing++;
        else if ((health == MFL_SENSOR_CLIPPED && !rests) || !mfl_field_is_plausible(reading(&channel, last)))
            blank(&channel, last, &tally->absurd);
        else if (health == MFL_SENSOR_FROZEN)
            (before[sensor] == MFL_SENSOR_FROZEN ? blank : blank_repeats)(&channel, last, &tally->frozen);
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

void mfl_survey_screen_spikes(struct mfl_survey *survey, struct mfl_survey_log *log)
{
    size_t *frames = mfl_alloc(log->times_s.count, sizeof *frames);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct channel channel = {survey, log, sensor};
        size_t count = 0;
        for (size_t frame = 0; frame < log->times_s.count; frame++)
            if (!isnan(reading(&channel, frame).x))
                frames[count++] = frame;
        blank_spikes(&channel, frames, count, &survey->tallies[sensor].spikes);
    }
    free(frames);
}
