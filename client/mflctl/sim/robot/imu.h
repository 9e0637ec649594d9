/* One physical copy of an IMU, of the grade that robots carry: a gyroscope, and perhaps an accelerometer. */
#pragma once

#include "proto/base/random.h"
#include "proto/frame.h"

enum sim_imu_kind { SIM_IMU_NONE, SIM_IMU_GYRO, SIM_IMU_FULL };

/* The errors of three like axes. */
struct sim_triad {
    struct vec3 bias, scale;
};

struct sim_imu {
    enum sim_imu_kind kind;
    struct transform mounting; /* The true one, in the body frame. */
    struct sim_triad gyro, accel;
    struct mfl_random random;
    bool has_last;
    struct quat last_attitude;
    struct vec3 last_velocity_mps;
};

/* How far apart the two poses are from which a velocity is taken. */
#define SIM_IMU_INSTANT_S 0.001

void sim_imu_init(struct sim_imu *imu, enum sim_imu_kind kind, const struct mfl_rig *rig, uint64_t seed);
/* The means over the step_s since the last call, given the body's pose now and SIM_IMU_INSTANT_S later. */
struct mfl_imu sim_imu_read(struct sim_imu *imu, struct transform body, struct transform soon, double step_s);
