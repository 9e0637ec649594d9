/* A survey in memory: logs with their trajectories, or points that are already in the map frame. */
#pragma once

#include "proto/base/memory.h"
#include "proto/file/points.h"
#include "proto/file/trajectory.h"
#include "proto/frame.h"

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
struct mfl_reading_counts {
    size_t given, missing, absurd, spikes, frozen;
    size_t outliers, used; /* Of those that had a pose. */
};

/* Start from zero and set the rig; for points, the rig stays zero. */
struct mfl_survey {
    struct mfl_rig rig;
    bool without_aids; /* Saves reading them. */
    bool uncalibrated; /* Readings may be of any size, and are neither checked nor screened. */
    MFL_ARRAY(struct mfl_survey_log) logs;
    struct mfl_points points;
    struct mfl_reading_counts tallies[MFL_MAX_SENSORS];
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

/* ---- Readings and poses that are bad on their own evidence, before there is a map to compare them with. */

struct mfl_screen;

/* Takes the frame that has just been added to the log. Blanks and tallies what is absurd, clipped or frozen. */
void mfl_survey_screen_frame(struct mfl_survey *survey, struct mfl_survey_log *log, struct mfl_screen *screen,
                             const struct mfl_frame *frame);
void mfl_survey_screen_spikes(struct mfl_survey *survey, struct mfl_survey_log *log);
/* Whether a reading could be a building's field, and fits into a map's node. */
bool mfl_field_is_plausible(struct vec3 field_ut);

/* Takes out each short run of poses that the trajectory jumps to and back from, and lists it in the log. */
void mfl_glitches_remove(struct mfl_survey_log *log);
/* Whether the quaternions make sense only when they are read as w, x, y, z. */
bool mfl_glitches_w_first(const struct mfl_survey *survey, const struct mfl_survey_log *log);

/* ---- A survey's corrections in the terms of a rig. */

/* Mounting times gain. */
struct mat3 mfl_sensor_matrix(const struct mfl_sensor *sensor);
/* Turns, and perhaps mirrors, a sensor's readings and its entry in the survey's rig. Takes an uncorrected survey. */
void mfl_survey_remount(struct mfl_survey *survey, size_t sensor, struct mat3 turn);
/* How much later than its trajectory a log's usual sensor is stamped, beyond its delay in the rig. */
double mfl_survey_clock_offset_s(const struct mfl_survey *survey, size_t log);
/* The same if it is too long to be the sensors' own latency, or is only against the odometry; or else 0. */
double mfl_survey_clock_difference_s(const struct mfl_survey *survey, size_t log);
/* The rig with the corrections, and each sensor's bias in the latest log. */
struct mfl_rig mfl_survey_corrected_rig(const struct mfl_survey *survey);

/* ---- What a survey cannot show. An error that all sensors share is seen only because it turns with the body. If it
 * looks the same in the map frame in every attitude that the body took, it cannot be told from the field. */

struct mfl_gauge {
    /* Directions that hardly turned, such as up for a ground robot: a bias along them does not show. */
    int axis_count;
    struct vec3 axes[3], axes_in_map[3];
    /* Changes of gain that do not show. Scale never does, nor a turn about a still axis. */
    int gain_count;
    struct mat3 gains[9];
};

/* A count is negative if it could not be solved for. */
struct mfl_gauge mfl_gauge_of(const struct mfl_survey *survey);
