/* What the parts of the filter share. */
#pragma once

#include "maps/estimator/filter/filter.h"
#include "maps/estimator/filter/model.h"
#include "maps/estimator/match.h"

enum { MFL_MOST_SAMPLES = 256 };

/* One number that was measured, as a linear function of the state. */
struct mfl_row {
    size_t count;
    size_t states[20];
    double slopes[20];
};

/* The readings of one batch against one belief: three rows for each sensor that is on the map. */
struct mfl_comparison {
    size_t sensor_count, row_count;
    uint8_t sensors[MFL_MAX_SENSORS];
    bool outlier[MFL_MAX_SENSORS]; /* Truncated by the match. */
    struct vec3 arm_m[MFL_MAX_SENSORS];
    double residual_ut[MFL_MAX_ROWS], noise_ut2[MFL_MAX_ROWS];

    double dipole_ut[MFL_MAX_ROWS]; /* The part of the residual that is put down to a magnet. */
    struct mfl_row *rows;
    struct matrix cross;  /* The covariance of each row with the state. */
    struct matrix square; /* Of the rows with each other. */
    struct matrix root;   /* Its Cholesky factor. */
};

struct mfl_filter {
    const struct mfl_rig *rig;
    const struct mfl_kernel *kernel;
    struct mfl_sampler *sampler;
    size_t size;       /* Of the state. */
    size_t speed_axes; /* 1, 2 or 3. */
    bool on_ground;
    const struct mfl_error_model *errors;
    double independent_sensors; /* What the array is worth, in sensors that are far apart. */
    double radius_m;            /* Of the array. */
    /* For the map in use: */
    double error_length_m, clearance_m, lift_sigma_m;
    struct matrix likeness; /* The correlation of the map's error between two sensors. */
    /* Room to work in: */
    struct mfl_comparison comparison;
    struct matrix trial_square, trial_root, columns;
};

/* States that fade towards zero, while noise keeps their variance up. */
struct mfl_fading {
    double kept[STATE_MOST];
    double noise[STATE_SENSORS];
    double error_sigmas_ut[3][MFL_MAX_SENSORS];
};

static inline void fade(struct mfl_fading *fading, size_t state, size_t count, double kept, double lasting_variance)
{
    for (size_t i = state; i < state + count; i++) {
        fading->kept[i] = kept;
        fading->noise[i] = (1 - square(kept)) * lasting_variance;
    }
}

static inline size_t first_turn_axis(const struct mfl_filter *filter)
{
    return filter->on_ground ? 2 : 0;
}

static inline struct vec3 belief_vector(const struct mfl_belief *belief, size_t state)
{
    return vec3_from(belief->state + state);
}

static inline double *belief_variance(const struct mfl_belief *belief, size_t state)
{
    return &matrix_row(belief->covariance, state)[state];
}

/* The mean variance of three states. */
static inline double belief_spread(const struct mfl_belief *belief, size_t state)
{
    return (*belief_variance(belief, state) + *belief_variance(belief, state + 1) +
            *belief_variance(belief, state + 2)) /
           3;
}

static inline double per_axis_square(struct vec3 v)
{
    return vec3_dot(v, v) / 3;
}

/* How one component of the map less the reading changes as the body turns, given how it does as the sensor shifts. */
static inline struct vec3 slope_by_turn(struct vec3 by_shift, struct vec3 arm_m, struct vec3 seen_ut, int axis)
{
    return vec3_add(vec3_cross(arm_m, by_shift), vec3_cross((struct vec3){axis == 0, axis == 1, axis == 2}, seen_ut));
}

/* belief.c */
void mfl_filter_suit_map(struct mfl_filter *filter, const struct mfl_map *map);
/* Brings the pose, floor and axes in line with the state. */
void mfl_belief_place(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map);

/* motion.c */
void mfl_motion_start(const struct mfl_filter *filter, struct mfl_belief *belief, double speed_sigma_mps);
void mfl_motion_park(const struct mfl_filter *filter, struct mfl_belief *belief, bool parked);
/* How the rates change over a step, and then how they carry the pose along. */
void mfl_motion_drift(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s,
                      struct mfl_fading *fading);
void mfl_motion_move(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s, bool with_odometry);
/* Learns from a correction: `shift` is what it added to the state, `before` the variances that it started from. */
void mfl_motion_adapt(const struct mfl_filter *filter, struct mfl_belief *belief, const double *shift,
                      const double *before, double dt_s);

/* errors.c */
void mfl_errors_start(const struct mfl_filter *filter, struct mfl_belief *belief, double bias_sigma_ut);
/* The first sight of the map under the sensors sets the variance of its error. */
void mfl_errors_first_sight(const struct mfl_filter *filter, struct mfl_belief *belief);
/* Noise on one component of the map's error under each sensor, alike for neighbours. */
void mfl_errors_add(const struct mfl_filter *filter, struct mfl_belief *belief, size_t axis, const double *sigmas_ut);
/* Biases wander with time. All else fades with distance, so a robot at rest learns nothing new of it. */
void mfl_errors_age(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s);
void mfl_errors_fade(const struct mfl_filter *filter, struct mfl_belief *belief, struct mfl_pace pace, double dt_s,
                     struct mfl_fading *fading);
void mfl_errors_learn(const struct mfl_filter *filter, struct mfl_belief *belief);

/* assess.c: fills the belief's fit, from the residuals that the update left. */
void mfl_assess(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map, double dt_s);

/* compare.c: fills the comparison's rows, residuals and noise. */
void mfl_compare(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                 const struct mfl_batch *batch);

/* refine.c: moves a match towards the peak of the same cost, with the cloud as its prior. */
void mfl_refine_match(const struct mfl_kernel *kernel, const struct mfl_cloud *cloud, const struct mfl_patch *patches,
                      size_t patch_count, double matched[MFL_POSE_AXES]);

/* explain.c: where the residuals are too large, widens the comparison and the belief by their likeliest cause. Leaves
 * the comparison's root ready, and returns the batch's cost. */
double mfl_explain(struct mfl_filter *filter, struct mfl_belief *belief);

/* dipole.c: the magnet that best explains the residuals, starting from *dipole. Leaves in the filter's columns the
 * field's slopes by its six numbers, scaled by how little they are known, and in field_ut the field itself. */
void mfl_fit_dipole(struct mfl_filter *filter, const struct mat3 *rotation, struct mfl_dipole *dipole,
                    double *field_ut);
