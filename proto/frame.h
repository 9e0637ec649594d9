/* What a robot measured at one instant. */
#pragma once

#include <stdint.h>

#include "proto/rig.h"

struct mfl_odometry {
    double speed_mps; /* Forward. */
    double yaw_rate_radps;
    bool has_sideways;
    double sideways_mps; /* To the left. */
};

/* In the IMU's own frame. */
struct mfl_imu {
    struct vec3 rate_radps;
    bool has_force;
    struct vec3 force_mps2; /* Specific force: it points up at rest. */
};

struct mfl_frame {
    double t_s;
    double arrival_s; /* On the host's monotonic clock; 0 for a frame from a file. */
    bool has_odometry, has_imu;
    struct mfl_odometry odometry;
    struct mfl_imu imu;
    uint64_t present; /* Bit i: readings[i] is there, and finite. */
    /* In rig order, as the sensors gave them. Last, so that a queue can copy only those in use. */
    struct vec3 readings[MFL_MAX_SENSORS];
};

static inline bool mfl_frame_has(const struct mfl_frame *frame, size_t sensor)
{
    return frame->present >> sensor & 1;
}

/* A reading that is not finite counts as missing. */
static inline void mfl_frame_set(struct mfl_frame *frame, size_t sensor, struct vec3 reading)
{
    uint64_t bit = UINT64_C(1) << sensor;
    frame->readings[sensor] = reading;
    frame->present = vec3_is_finite(reading) ? frame->present | bit : frame->present & ~bit;
}
