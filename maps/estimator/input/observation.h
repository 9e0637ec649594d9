/* A frame, timed, calibrated and screened. */
#pragma once

#include "proto/frame.h"

struct mfl_observation {
    double now_s;     /* On the timeline. */
    double elapsed_s; /* Since the last one; positive. */
    double still_s;   /* For how long the robot has shown no sign of moving. */
    bool after_gap;   /* The elapsed time was a silence, of which this frame says nothing. */
    double
        leap_ut2; /* Per axis, by how much the readings failed to go on smoothly: mostly 0, and infinite if unseen. */
    bool has_odometry;
    struct mfl_odometry odometry;          /* The latest. */
    uint64_t usable;                       /* A bit per sensor; may be 0. */
    struct vec3 field_ut[MFL_MAX_SENSORS]; /* In the body frame. */
    double noise_ut2[MFL_MAX_SENSORS];     /* Per-axis variance from one reading to the next. */
};
