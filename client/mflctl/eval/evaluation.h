/* How good a run of poses was, judged against a true trajectory. Nothing is aligned first. */
#pragma once

#include <jansson.h>

#include "maps/field/map.h"
#include "proto/file/trajectory.h"
#include "proto/pose.h"

#define MFL_STATE_COUNT (MFL_LOST + 1)
#define MFL_MISLED_M 0.5 /* `tracking` farther than this from the truth misleads. */

/* One pose beside the truth at its time. What cannot be known is NaN. */
struct mfl_pose_error {
    double t_s;
    enum mfl_state state;
    struct vec3 position_m, true_position_m;
    double error_m, horizontal_error_m, heading_error_deg, velocity_error_mps;
    double speed_mps, true_speed_mps;
    double claimed_m;   /* The horizontal RMS error that the covariance claims. */
    double ellipse_m;   /* How far the 95 % ellipse reaches along its longer axis. */
    double mahalanobis; /* The horizontal error in standard deviations. */
};

/* All zero is empty. Release with free(items). */
struct mfl_evaluation {
    struct mfl_pose_error *items;
    size_t count, capacity;
};

void mfl_evaluation_add(struct mfl_evaluation *evaluation, const struct mfl_trajectory *truth,
                        const struct mfl_pose *pose);
/* Adds every pose in a file, CSV or TUM. Fails if the truth covers none of their times. */
int mfl_evaluation_read(struct mfl_evaluation *evaluation, const struct mfl_trajectory *truth, const char *poses_path,
                        struct mfl_err *err);

/* Of absolute errors; NaN where count is 0. */
struct mfl_spread {
    size_t count;
    double rms, median, p95, worst;
};

/* Shares run from 0 to 1. */
struct mfl_metrics {
    size_t poses, without_estimate, without_truth;
    double duration_s, distance_m;
    /* Over every pose that has an estimate and a truth, whatever its state. */
    struct mfl_spread position_m, horizontal_m, heading_deg, velocity_mps, speed_mps;
    double state_share[MFL_STATE_COUNT];
    double misled_share; /* Of all poses. */
    /* The rest is over `tracking` poses alone, and NaN if there are none. */
    struct mfl_spread tracking_position_m;
    double in_ellipse_share;                   /* 0.95 for a true covariance. */
    double claimed_over_actual;                /* Horizontal RMS errors: under 1 is overconfident. */
    double first_tracking_s, first_tracking_m; /* Time and distance from the start. */
};

struct mfl_metrics mfl_metrics_of(const struct mfl_evaluation *evaluation);
void mfl_metrics_print(FILE *out, const struct mfl_metrics *metrics);
json_t *mfl_metrics_json(const struct mfl_metrics *metrics);

/* The picture of a run: truth and estimate over the map, error against what was claimed, states and speed. */

/* Writes a PNG. map may be NULL. */
int mfl_evaluation_plot(const struct mfl_evaluation *evaluation, const struct mfl_map *map, const char *title,
                        const char *png_path, struct mfl_err *err);
