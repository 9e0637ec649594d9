#include "maps/estimator/input/screen.h"

#include "proto/base/memory.h"

static const double WEAKEST_UT = 1, STRONGEST_UT = 500; /* What a map can hold, and a working sensor give. */
static const double MISSING_S = 0.5;                    /* Fewer missing readings than this are just skipped. */
static const double FROZEN_S = 0.1;
static const double MOVED_UT = 2; /* Other sensors changing this much shows that the robot moves. */
static const double UNBROKEN_UT = 2;
static const double FIRST_NOISE_UT = 0.3;
static const unsigned NOISE_MEMORY = 200, CLIPPED_REPEATS = 6; /* Readings. */

void mfl_screen_init(struct mfl_screen *screen, const struct mfl_rig *rig)
{
    *screen = (struct mfl_screen){.rig = rig};
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct mfl_screened_sensor *sensor = &screen->sensors[i];
        struct mat3 mounting = quat_to_mat3(rig->sensors[i].mounting);
        sensor->to_body = mat3_mul(&mounting, &rig->sensors[i].gain);
        for (int k = 0; k < 9; k++)
            sensor->to_body.m[k / 3][k % 3] *= rig->ut_per_unit;
        sensor->ut_per_unit = cbrt(fabs(mat3_determinant(&sensor->to_body)));
        sensor->quantum = INFINITY;
        sensor->jitter2 = square(FIRST_NOISE_UT / sensor->ut_per_unit);
    }
}

static struct vec3 calibrated(const struct mfl_screen *screen, size_t i, struct vec3 reading)
{
    return mat3_apply(&screen->sensors[i].to_body, vec3_sub(reading, screen->rig->sensors[i].bias));
}

bool mfl_screen_unbroken(const struct mfl_screen *screen, const struct mfl_frame *frame)
{
    int votes = 0;
    for (size_t i = 0; i < screen->rig->sensor_count; i++) {
        const struct mfl_screened_sensor *sensor = &screen->sensors[i];
        if (!mfl_frame_has(frame, i) || sensor->health != MFL_SENSOR_OK)
            continue;
        struct vec3 step = vec3_sub(frame->readings[i], sensor->reading);
        votes += vec3_dot(step, step) < square(UNBROKEN_UT / sensor->ut_per_unit) ? 1 : -1;
    }
    return votes > 0;
}

static void note_change(struct mfl_screened_sensor *sensor, struct vec3 reading, struct vec3 step)
{
    for (int axis = 0; axis < 3; axis++) {
        double size = fabs(vec3_at(step, axis));
        sensor->axis_repeats[axis] = size == 0 ? sensor->axis_repeats[axis] + 1 : 0;
        sensor->quantum = size > 0 && size < sensor->quantum ? size : sensor->quantum;
    }
    if (sensor->changes >= 2) {
        /* A second difference holds six times the variance and next to none of the field's own change. */
        struct vec3 bend = vec3_sub(step, sensor->step);
        double share = 1 / (double)sensor->changes, variance = vec3_dot(bend, bend) / (3 * 6);
        sensor->jitter2 += share * (MFL_MIN(variance, 9 * sensor->jitter2 + square(sensor->quantum)) - sensor->jitter2);
        sensor->usual_hold_s += share * (MFL_MIN(sensor->unchanged_s, 1) - sensor->usual_hold_s);
    }
    sensor->changes += sensor->changes < NOISE_MEMORY;
    sensor->reading = reading;
    sensor->step = step;
    sensor->unchanged_s = 0;
}

/* A sensor whose noise spans several of its steps cannot repeat itself for long. A coarse one does at rest, so it is
 * frozen only if the others show motion. */
static enum mfl_sensor_health diagnose(const struct mfl_screen *screen, const struct mfl_screened_sensor *sensor)
{
    bool noisy = sensor->changes > 10 && sensor->jitter2 > square(2 * sensor->quantum);
    if (sensor->unchanged_s > FROZEN_S + 4 * sensor->usual_hold_s) {
        double coarseness_ut = sensor->changes > 1 ? 3 * sensor->quantum * sensor->ut_per_unit : 0;
        if (noisy || sensor->health == MFL_SENSOR_FROZEN ||
            vec3_distance(screen->mean_ut, sensor->others_ut) > MOVED_UT + coarseness_ut)
            return MFL_SENSOR_FROZEN;
    }
    for (int axis = 0; axis < 3; axis++)
        if (noisy && sensor->axis_repeats[axis] >= CLIPPED_REPEATS)
            return MFL_SENSOR_CLIPPED;
    double size_ut2 = vec3_dot(sensor->field_ut, sensor->field_ut);
    return size_ut2 > square(WEAKEST_UT) && size_ut2 < square(STRONGEST_UT) ? MFL_SENSOR_OK : MFL_SENSOR_CLIPPED;
}

static bool screen_reading(struct mfl_screen *screen, size_t i, struct vec3 reading)
{
    struct mfl_screened_sensor *sensor = &screen->sensors[i];
    struct vec3 step = vec3_sub(reading, sensor->reading);
    sensor->absent_s = 0;
    sensor->field_ut = calibrated(screen, i, reading);
    if (!(vec3_dot(sensor->field_ut, sensor->field_ut) < square(STRONGEST_UT))) {
        sensor->health = MFL_SENSOR_CLIPPED; /* And kept out of the statistics, which it could overflow. */
        return false;
    }
    if (step.x != 0 || step.y != 0 || step.z != 0)
        note_change(sensor, reading, step);
    sensor->health = diagnose(screen, sensor);
    return sensor->health == MFL_SENSOR_OK;
}

void mfl_screen_frame(struct mfl_screen *screen, const struct mfl_frame *frame, double elapsed_s,
                      struct mfl_observation *out)
{
    out->elapsed_s = elapsed_s;
    out->has_odometry = frame->has_odometry && fabs(frame->odometry.speed_mps) < 100 &&
                        fabs(frame->odometry.yaw_rate_radps) < 100; /* Also false for NaN. */
    out->odometry = frame->odometry;
    out->usable = 0;
    struct vec3 sum_ut = {0};
    double largest_ut2 = 0;
    for (size_t i = 0; i < screen->rig->sensor_count; i++) {
        struct mfl_screened_sensor *sensor = &screen->sensors[i];
        if (!mfl_frame_has(frame, i)) {
            if ((sensor->absent_s += elapsed_s) > MISSING_S)
                sensor->health = MFL_SENSOR_MISSING;
            continue;
        }
        sensor->unchanged_s += MFL_MIN(elapsed_s, FROZEN_S);
        bool usable = screen_reading(screen, i, frame->readings[i]);
        largest_ut2 = MFL_MAX(largest_ut2, vec3_dot(sensor->field_ut, sensor->field_ut));
        if (usable) {
            out->usable |= UINT64_C(1) << i;
            out->field_ut[i] = sensor->field_ut;
            out->noise_ut2[i] = sensor->jitter2 * square(sensor->ut_per_unit);
            sum_ut = vec3_add(sum_ut, sensor->field_ut);
        }
    }
    if (out->usable)
        screen->mean_ut = vec3_scale(sum_ut, 1 / (double)__builtin_popcountll(out->usable));
    if (frame->present)
        screen->size_ut = out->usable ? vec3_norm(screen->mean_ut) : sqrt(MFL_MIN(largest_ut2, 1e30));
    for (size_t i = 0; i < screen->rig->sensor_count; i++)
        if (screen->sensors[i].unchanged_s == 0)
            screen->sensors[i].others_ut = screen->mean_ut;
}

bool mfl_screen_wrong_unit(const struct mfl_screen *screen)
{
    /* Milligauss, the nearest of the usual units, is ten times too large. */
    return screen->size_ut > 0 && (screen->size_ut < WEAKEST_UT || screen->size_ut > 220);
}
