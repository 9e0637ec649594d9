/* A robot's magnetometers: where they sit, how they are calibrated, and how the body can move. */
#pragma once

#include <stddef.h>

#include "proto/base/text.h"
#include "proto/geometry.h"

#define MFL_MAX_SENSORS 64

enum mfl_motion {
    MFL_MOTION_DIFFERENTIAL, /* On the floor, never sideways. */
    MFL_MOTION_PLANAR,       /* Any motion on the floor. */
    MFL_MOTION_FREE,         /* Six degrees of freedom. */
};

/* field in the body frame = mounting * gain * (reading - bias) * the rig's unit */
struct mfl_sensor {
    char name[MFL_NAME_SIZE];
    struct vec3 position_m; /* In the body frame. */
    struct quat mounting;   /* Sensor frame to body frame. */
    struct vec3 bias;       /* Hard iron, in the sensor's frame and the unit of its readings. */
    struct mat3 gain;       /* Soft iron and scale. */
    double noise_ut;        /* Per-axis misfit to a map seen in a survey; 0 where unknown. */
    double delay_s;         /* A reading stamped t shows the field at t - delay. */
};

struct mfl_rig {
    enum mfl_motion motion;
    double ut_per_unit;
    struct transform imu; /* Its pose in the body frame. An attitude of all zeros stands for the body's own. */
    size_t sensor_count;
    struct mfl_sensor sensors[MFL_MAX_SENSORS];
};

/* A raw reading as the calibrated field in the body frame. */
static inline struct vec3 mfl_rig_field_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading)
{
    const struct mfl_sensor *s = &rig->sensors[sensor];
    return vec3_scale(quat_rotate(s->mounting, mat3_apply(&s->gain, vec3_sub(reading, s->bias))), rig->ut_per_unit);
}

static inline struct quat mfl_rig_imu_mounting(const struct mfl_rig *rig)
{
    struct quat q = rig->imu.attitude;
    return q.x == 0 && q.y == 0 && q.z == 0 && q.w == 0 ? (struct quat){0, 0, 0, 1} : q;
}

static inline double mfl_mean_sensor_height_m(const struct mfl_rig *rig)
{
    double sum_m = 0;
    for (size_t s = 0; s < rig->sensor_count; s++)
        sum_m += rig->sensors[s].position_m.z;
    return sum_m / (double)rig->sensor_count;
}
