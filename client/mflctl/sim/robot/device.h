/* One physical copy of a rig: its sensors and wheels, each slightly unlike what the rig says. */
#pragma once

#include "client/mflctl/sim/site/field.h"
#include "proto/base/random.h"
#include "proto/frame.h"

struct sim_errors {
    double bias_ut;       /* The length of each sensor's bias, which points anywhere. */
    double noise_ut;      /* Per axis and reading. */
    double drift_ut;      /* How far warmth moves each bias in the end. */
    double motors_ut;     /* What the motors add at 1 m/s. */
    double resolution_ut; /* The chip's step; 0 for none to speak of. */
};

struct sim_device {
    struct mfl_rig rig; /* The calibration that would be exact. */
    struct mat3 to_reading[MFL_MAX_SENSORS];
    struct sim_errors errors;
    struct vec3 drift_ut[MFL_MAX_SENSORS], motors_ut[MFL_MAX_SENSORS]; /* In the body frame. */
    double warmth, speed_mps;                                          /* What those are multiplied by. */
    double speed_scale, sideways_scale, turn_scale, turn_drift_radps;
    struct mfl_random random;
};

void sim_device_init(struct sim_device *device, const struct mfl_rig *rig, struct sim_errors errors, uint64_t seed);
/* Sets every reading of the frame. The magnet is in the body frame, and may be NULL. */
void sim_device_read(struct sim_device *device, struct sim_field *field, struct transform body,
                     const struct sim_dipole *magnet, struct mfl_frame *frame);
/* What the wheels report of a step from one pose to the next. Meanwhile the motors run and the sensors warm. */
struct mfl_odometry sim_device_move(struct sim_device *device, struct transform from, struct transform to,
                                    double step_s);
