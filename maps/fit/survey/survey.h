/* A survey in memory: logs with their trajectories, or points that are already in the map frame. */
#pragma once

#include "proto/base/memory.h"
#include "proto/file/points.h"
#include "proto/file/trajectory.h"
#include "proto/rig.h"

#define MFL_SURVEY_MAX_CHANNELS 1024    /* Logs times sensors: each has a bias to be solved for. */
#define MFL_SURVEY_MAX_COORDINATE_M 2e7 /* Tiles and bins are numbered with 32 bits. */
#define MFL_SURVEY_BREAK_S 1.0

/* Takes a reading in the body frame to the field there: gain * reading - bias, at the reading's time less delay. */
struct mfl_correction {
    struct mat3 gain;
    struct vec3 bias_ut;
    double delay_s; /* Against the trajectory's clock. */
};

/* The wheels and the IMU at one frame, in the body frame. NaN where they are silent. */
struct mfl_aids {
    float forward_mps, sideways_mps, turn_radps;
    float rate_radps[3], force_mps2[3];
};

/* A run of poses that was left out. */
struct mfl_glitch {
    size_t first_line, last_line, count;
    double jump_m, jump_rad;
};

struct mfl_survey_log {
    char *path, *trajectory_path; /* The second is NULL where no poses were given. */
    MFL_ARRAY(double) times_s;
    MFL_ARRAY(float) readings_ut;    /* [frame][sensor][axis], in the body frame as the rig has it; NaN if unusable. */
    MFL_ARRAY(struct mfl_aids) aids; /* One for each frame, or none. */
    bool speeds_inferred;            /* From the array, for want of wheels. */
    struct mfl_trajectory trajectory;
    MFL_ARRAY(struct mfl_glitch) glitches;
    struct mfl_correction corrections[MFL_MAX_SENSORS];
};

/* What became of one sensor's readings. */
struct mfl_tally {
    size_t given, missing, absurd, spikes, frozen;
    size_t outliers, used; /* Of those that had a pose. */
};

/* Start from zero and set the rig; for points, the rig stays zero. */
struct mfl_survey {
    struct mfl_rig rig;
    bool without_aids; /* Saves reading them. */
    MFL_ARRAY(struct mfl_survey_log) logs;
    struct mfl_points points;
    struct mfl_tally tallies[MFL_MAX_SENSORS];
    double noise_shares[MFL_MAX_SENSORS]; /* Each sensor's error variance, relative to the others'. */
};

/* Both refuse a field whose size suggests the wrong unit, and the first a log that its trajectory does not overlap.
 * With a trajectory_path of NULL, the trajectory is left for the caller to find. */
int mfl_survey_add_log(struct mfl_survey *survey, const char *log_path, const char *trajectory_path,
                       struct mfl_err *err);
int mfl_survey_add_points(struct mfl_survey *survey, const char *path, struct mfl_err *err);
void mfl_survey_free(struct mfl_survey *survey);

/* Whether the clock stepped back before this frame, or the log fell silent. */
static inline bool mfl_survey_breaks_at(const struct mfl_survey_log *log, size_t frame)
{
    double step_s = frame ? log->times_s.items[frame] - log->times_s.items[frame - 1] : 0;
    return step_s < 0 || step_s > MFL_SURVEY_BREAK_S;
}

static inline struct vec3 mfl_aids_rate(const struct mfl_aids *aids)
{
    return (struct vec3){aids->rate_radps[0], aids->rate_radps[1], aids->rate_radps[2]};
}

static inline struct vec3 mfl_aids_force(const struct mfl_aids *aids)
{
    return (struct vec3){aids->force_mps2[0], aids->force_mps2[1], aids->force_mps2[2]};
}

/* Points count as one sensor's. */
static inline size_t mfl_survey_sensor_count(const struct mfl_survey *survey)
{
    return survey->logs.count ? survey->rig.sensor_count : 1;
}

static inline float *mfl_survey_slot(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame,
                                     size_t sensor)
{
    return &log->readings_ut.items[3 * (frame * survey->rig.sensor_count + sensor)];
}

static inline struct vec3 mfl_survey_reading(const struct mfl_survey *survey, const struct mfl_survey_log *log,
                                             size_t frame, size_t sensor)
{
    const float *slot = mfl_survey_slot(survey, log, frame, sensor);
    return (struct vec3){slot[0], slot[1], slot[2]};
}
