/* What a fit finds. It works on readings with the rig's present calibration applied, so that whatever the data cannot
 * determine stays as it was. */
#pragma once

#include "proto/rig.h"

/* true field = matrix * (field - centre), in the sensor's frame. */
struct correction {
    struct vec3 centre_ut;
    struct mat3 matrix;
    size_t readings, rejected;
    int determined_axes;     /* Those along which the gain is known: 3, 2 or 0. */
    struct vec3 unseen_axis; /* Where there are 2. */
};

static inline struct vec3 sensor_field_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading)
{
    return quat_rotate(quat_inverse(rig->sensors[sensor].mounting), mfl_rig_field_ut(rig, sensor, reading));
}

static inline void correct_sensor(struct mfl_rig *rig, size_t index, const struct correction *correction)
{
    struct mfl_sensor *sensor = &rig->sensors[index];
    struct mat3 inverse = mat3_inverse(&sensor->gain);
    sensor->bias = vec3_add_scaled(sensor->bias, mat3_apply(&inverse, correction->centre_ut), 1 / rig->ut_per_unit);
    sensor->gain = mat3_mul(&correction->matrix, &sensor->gain);
}
