#include "client/mflctl/sim/robot/robot.h"

#include <stdio.h>

#include "client/mflctl/sim/site/chance.h"
#include "proto/file/rig.h"

/* ---- The usual rig */

#define GOLDEN_ANGLE_RAD 2.39996 /* Spreads points evenly over a disc, as in a sunflower. */

void sim_array_rig(size_t sensor_count, double width_m, double height_m, enum mfl_motion motion, struct mfl_rig *out)
{
    size_t on_ring = sensor_count == 1   ? 0
                     : sensor_count <= 6 ? sensor_count
                                         : (size_t)(2.5 * sqrt((double)sensor_count));
    size_t inside = sensor_count - on_ring;
    *out = (struct mfl_rig){.motion = motion, .ut_per_unit = 1, .sensor_count = sensor_count};
    for (size_t i = 0; i < sensor_count; i++) {
        double share = i < inside ? 0.85 * sqrt((double)i / (double)inside) : 1;
        double angle_rad =
            i < inside ? GOLDEN_ANGLE_RAD * (double)i : M_PI / 2 + 2 * M_PI * (double)(i - inside) / (double)on_ring;
        struct vec3 position_mm = vec3_scale((struct vec3){cos(angle_rad), sin(angle_rad), 0}, 500 * width_m * share);
        char name[MFL_NAME_SIZE];
        snprintf(name, sizeof name, "m%zu", i);
        struct mfl_sensor *sensor = &out->sensors[i];
        *sensor = mfl_sensor_default(name);
        sensor->position_m = (struct vec3){round(position_mm.x) / 1000, round(position_mm.y) / 1000, height_m};
        sensor->mounting = quat_from_rpy((struct vec3){i % 5 == 4 ? M_PI : 0, 0, M_PI / 2 * (double)(i % 4)});
    }
}

/* ---- A copy of a rig */

#define GAIN_ERROR 0.003
#define MOUNTING_ERROR_RAD (0.2 * RAD_PER_DEG)
#define READING_STEP_UT 0.01
#define WARMING_S 300.0
#define WHEEL_SCALE_ERROR 0.025
#define WHEEL_DRIFT_RADPS 0.005
#define WHEEL_NOISE 0.004 /* In m/s and in rad/s. */

static void spoil_sensor(struct sim_device *device, size_t index, double bias_ut)
{
    struct mfl_sensor *sensor = &device->rig.sensors[index];
    sensor->bias = vec3_add(sensor->bias, sim_any_direction(&device->random, bias_ut / device->rig.ut_per_unit));
    sensor->mounting = quat_mul(sensor->mounting, quat_exp(sim_normal_vec3(&device->random, MOUNTING_ERROR_RAD)));
    for (int axis = 0; axis < 3; axis++)
        sensor->gain.m[axis][axis] *= 1 + GAIN_ERROR * mfl_random_normal(&device->random);
    sensor->delay_s = 0;

    struct mat3 mounting = quat_to_mat3(sensor->mounting), to_body = mat3_mul(&mounting, &sensor->gain);
    device->to_reading[index] = mat3_inverse(&to_body);
}

void sim_device_init(struct sim_device *device, const struct mfl_rig *rig, struct sim_errors errors, uint64_t seed)
{
    device->rig = *rig;
    device->errors = errors;
    device->warmth = device->speed_mps = 0;
    device->random = sim_random(seed, SIM_FOR_DEVICE);
    struct vec3 wheels = sim_normal_vec3(&device->random, 1);
    device->speed_scale = 1 + WHEEL_SCALE_ERROR * wheels.x;
    device->turn_scale = 1 + WHEEL_SCALE_ERROR * wheels.y;
    device->turn_drift_radps = WHEEL_DRIFT_RADPS * wheels.z;
    struct mfl_random random = sim_random(seed, SIM_FOR_DRIFT);
    device->sideways_scale = 1 + 2 * WHEEL_SCALE_ERROR * mfl_random_normal(&random); /* Rollers grip less. */
    for (size_t i = 0; i < rig->sensor_count; i++) {
        spoil_sensor(device, i, errors.bias_ut);
        device->drift_ut[i] = sim_any_direction(&random, errors.drift_ut);
        device->motors_ut[i] = sim_any_direction(&random, errors.motors_ut);
    }
}

void sim_device_read(struct sim_device *device, struct sim_field *field, struct transform body,
                     const struct sim_dipole *magnet, struct mfl_frame *frame)
{
    double ut_per_unit = device->rig.ut_per_unit, steps = pow(10, ceil(log10(ut_per_unit / READING_STEP_UT)));
    for (size_t i = 0; i < device->rig.sensor_count; i++) {
        const struct mfl_sensor *sensor = &device->rig.sensors[i];
        struct vec3 site_ut = sim_field_at(field, transform_point(body, sensor->position_m));
        struct vec3 body_ut = quat_rotate(quat_inverse(body.attitude), site_ut);
        if (magnet)
            body_ut = vec3_add(body_ut, sim_dipole_field(*magnet, sensor->position_m));
        body_ut = vec3_add(body_ut, sim_normal_vec3(&device->random, device->errors.noise_ut));
        body_ut = vec3_add_scaled(body_ut, device->drift_ut[i], device->warmth);
        body_ut = vec3_add_scaled(body_ut, device->motors_ut[i], device->speed_mps);
        struct vec3 raw = vec3_add_scaled(sensor->bias, mat3_apply(&device->to_reading[i], body_ut), 1 / ut_per_unit);
        if (device->errors.resolution_ut > 0)
            raw = sim_quantise_vec3(raw, ut_per_unit / device->errors.resolution_ut);
        mfl_frame_set(frame, i, sim_quantise_vec3(raw, steps));
    }
}

struct mfl_odometry sim_device_move(struct sim_device *device, struct transform from, struct transform to,
                                    double step_s)
{
    struct transform step = transform_mul(transform_inverse(from), to);
    struct vec3 noise = sim_normal_vec3(&device->random, WHEEL_NOISE);
    double speed_mps = device->speed_scale * step.position_m.x / step_s + noise.x;
    double turn_radps = device->turn_scale * quat_log(step.attitude).z / step_s + device->turn_drift_radps + noise.y;
    double sideways_mps = device->sideways_scale * step.position_m.y / step_s + noise.z;
    device->speed_mps = vec3_norm(step.position_m) / step_s;
    device->warmth += (1 - device->warmth) * step_s / WARMING_S;
    return (struct mfl_odometry){sim_quantise(speed_mps, 1e4), sim_quantise(turn_radps, 1e4),
                                 device->rig.motion == MFL_MOTION_PLANAR, sim_quantise(sideways_mps, 1e4)};
}
