/* Judges a few frames of live input against the rig. */
#pragma once

#include "client/mflctl/rig/doctor/findings.h"
#include "proto/frame.h"

#define JUDGED_FRAMES 100

/* Of odometry, or of an IMU. */
struct aid_samples {
    size_t count, lag_count;
    double first_t_s, last_t_s, top_turn_radps;
    double lags_s[JUDGED_FRAMES]; /* Behind the latest frame. */
};

struct frames {
    size_t count;
    double first_arrival_s, last_arrival_s;
    struct mfl_frame items[JUDGED_FRAMES];

    struct aid_samples odometry, imu;
    double top_speed_mps, top_sideways_mps;
    size_t force_count;
    struct vec3 forces_mps2[JUDGED_FRAMES];
};

void keep_odometry(struct frames *frames, double t_s, const struct mfl_odometry *odometry);
void keep_imu(struct frames *frames, double t_s, const struct mfl_imu *imu);
/* Says nothing of an aid that never came. */
void judge_aids(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig);

/* Takes at least one frame. */
void judge_frames(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig);
