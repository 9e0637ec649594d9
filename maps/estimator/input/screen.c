#include "maps/estimator/input/screen.h"

#include "proto/base/memory.h"

static const double WEAKEST_UT = 1, STRONGEST_UT = 500; /* What a map can hold, and a working sensor give. */
static const double TINY_UT = 1.5;                      /* Hard iron hardly ever cancels a field as well as this. */
static const double MISSING_S = 0.5;                    /* Fewer missing readings than this are just skipped. */
static const double FROZEN_S = 0.1;
static const double MOVED_UT = 2;        /* Other sensors changing this much shows that the robot moves. */
static const double MOVED_M = 0.3;       /* So do wheels that go this far. */
static const double BRAKING_S = 0.3;     /* No robot stops so fast that, within this time, */
static const double MISSED_CHANGES = 25; /* so many of the changes that it had been making fail to come. */
static const double UNBROKEN_UT = 2;
static const double FIRST_NOISE_UT = 0.3;
static const double LEAP_SIGMAS = 4;
static const double TREND_SHARE = 0.25;                        /* Of each reading. */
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

/* A leap is one step far from the trend, and then the trend again. In a swift change the next step is as large. */
static void watch_for_leaps(struct mfl_screened_sensor *sensor, struct vec3 step)
{
    struct vec3 swerve = vec3_sub(sensor->step, sensor->trend), next = vec3_sub(step, sensor->trend);
    double swerve2 = vec3_dot(swerve, swerve) / 3, usual2 = MFL_MAX(sensor->swerve2, 2.2 * sensor->jitter2);
    sensor->leap2 = sensor->leap = 0;
    if (sensor->changes < 2)
        return;
    sensor->leap2 = vec3_dot(next, next) / 3 < swerve2 / 4 + 3 * usual2 ? swerve2 : 0;
    sensor->leap = sensor->leap2 / usual2;
    sensor->trend = vec3_add_scaled(sensor->trend, swerve, TREND_SHARE);
    sensor->swerve2 += TREND_SHARE * (MFL_MIN(swerve2, 9 * usual2) - sensor->swerve2);
}

/* Returns the number of axes that changed. */
static unsigned note_change(struct mfl_screened_sensor *sensor, struct vec3 reading, struct vec3 step)
{
    unsigned changed = 0;
    for (int axis = 0; axis < 3; axis++) {
        double size = fabs(vec3_at(step, axis));
        sensor->axis_repeats[axis] = size == 0 ? sensor->axis_repeats[axis] + 1 : 0;
        sensor->quantum = size > 0 && size < sensor->quantum ? size : sensor->quantum;
        changed += size > 0;
    }
    watch_for_leaps(sensor, step);
    struct vec3 bend = vec3_sub(step, sensor->step), third = vec3_sub(bend, sensor->bend);
    if (sensor->changes >= 3) {
        /* A third difference holds twenty times the variance and next to none of the field's own change. */
        double share = 1 / (double)sensor->changes, variance = vec3_dot(third, third) / (3 * 20);
        sensor->jitter2 += share * (MFL_MIN(variance, 9 * sensor->jitter2 + square(sensor->quantum)) - sensor->jitter2);
        sensor->usual_hold_s += share * (MFL_MIN(sensor->unchanged_s, 1) - sensor->usual_hold_s);
    }
    sensor->changes += sensor->changes < NOISE_MEMORY;
    sensor->reading = reading;
    sensor->step = step;
    sensor->bend = bend;
    sensor->unchanged_s = sensor->rolled_m = 0;
    return changed;
}

/* A sensor whose noise is as large as its steps cannot repeat itself for long. A coarser one does at rest, so it is
 * frozen only if something shows motion. */
static bool is_frozen(const struct mfl_screen *screen, const struct mfl_screened_sensor *sensor)
{
    if (sensor->unchanged_s <= FROZEN_S + 2.5 * sensor->usual_hold_s)
        return false;
    double coarseness_ut = sensor->changes > 1 ? 3 * sensor->quantum * sensor->ut_per_unit : 0;
    bool noisy = sensor->changes > 10 && 2 * sensor->jitter2 > square(sensor->quantum);
    return noisy || sensor->health == MFL_SENSOR_FROZEN || sensor->rolled_m > MOVED_M * (1 + coarseness_ut) ||
           vec3_distance(screen->mean_ut, sensor->others_ut) > MOVED_UT + coarseness_ut ||
           screen->changes_per_s * MFL_MIN(screen->unchanged_s, BRAKING_S) > MISSED_CHANGES;
}

static enum mfl_sensor_health diagnose(const struct mfl_screen *screen, const struct mfl_screened_sensor *sensor)
{
    if (is_frozen(screen, sensor))
        return MFL_SENSOR_FROZEN;
    bool noisy = sensor->changes > 10 && sensor->jitter2 > square(2 * sensor->quantum);
    for (int axis = 0; axis < 3; axis++)
        if (noisy && sensor->axis_repeats[axis] >= CLIPPED_REPEATS)
            return MFL_SENSOR_CLIPPED;
    double size_ut2 = vec3_dot(sensor->field_ut, sensor->field_ut);
    return size_ut2 > square(WEAKEST_UT) && size_ut2 < square(STRONGEST_UT) ? MFL_SENSOR_OK : MFL_SENSOR_CLIPPED;
}

static bool screen_reading(struct mfl_screen *screen, size_t i, struct vec3 reading, unsigned *changes)
{
    struct mfl_screened_sensor *sensor = &screen->sensors[i];
    struct vec3 step = vec3_sub(reading, sensor->reading);
    sensor->absent_s = 0;
    sensor->field_ut = calibrated(screen, i, reading);
    /* Readings in tesla would otherwise pass for a field as large as the bias. */
    if (vec3_dot(reading, reading) < square(TINY_UT / sensor->ut_per_unit))
        sensor->field_ut = mat3_apply(&sensor->to_body, reading);
    if (!(vec3_dot(sensor->field_ut, sensor->field_ut) < square(STRONGEST_UT))) {
        sensor->health = MFL_SENSOR_CLIPPED; /* And kept out of the statistics, which it could overflow. */
        return false;
    }
    if (step.x != 0 || step.y != 0 || step.z != 0)
        *changes += note_change(sensor, reading, step);
    sensor->health = diagnose(screen, sensor);
    return sensor->health == MFL_SENSOR_OK;
}

void mfl_screen_frame(struct mfl_screen *screen, const struct mfl_frame *frame, struct mfl_observation *out)
{
    double elapsed_s = out->elapsed_s, watched_s = MFL_MIN(elapsed_s, FROZEN_S);
    unsigned changes = 0;
    struct vec3 sum_ut = {0};
    double largest_ut2 = 0, leaps = 0, leaps_ut2 = 0;
    out->usable = 0;
    for (size_t i = 0; i < screen->rig->sensor_count; i++) {
        struct mfl_screened_sensor *sensor = &screen->sensors[i];
        if (!mfl_frame_has(frame, i)) {
            if ((sensor->absent_s += elapsed_s) > MISSING_S)
                sensor->health = MFL_SENSOR_MISSING;
            continue;
        }
        sensor->unchanged_s += watched_s;
        sensor->rolled_m += out->has_odometry ? fabs(out->odometry.speed_mps) * watched_s : 0;
        bool usable = screen_reading(screen, i, frame->readings[i], &changes);
        largest_ut2 = MFL_MAX(largest_ut2, vec3_dot(sensor->field_ut, sensor->field_ut));
        if (usable) {
            out->usable |= UINT64_C(1) << i;
            out->field_ut[i] = sensor->field_ut;
            out->noise_ut2[i] = sensor->jitter2 * square(sensor->ut_per_unit);
            sum_ut = vec3_add(sum_ut, sensor->field_ut);
            leaps += sensor->unchanged_s == 0 ? 3 * sensor->leap : 0;
            leaps_ut2 += sensor->unchanged_s == 0 ? 3 * sensor->leap2 * square(sensor->ut_per_unit) : 0;
        }
    }
    double axes = 3 * __builtin_popcountll(out->usable);
    out->leap_ut2 = leaps > axes + LEAP_SIGMAS * sqrt(2 * axes) ? leaps_ut2 / axes : 0;
    if (out->after_gap || (out->usable && !screen->usable))
        out->leap_ut2 = INFINITY;
    screen->usable = out->usable;
    screen->unchanged_s += frame->present ? watched_s : 0;
    if (changes) {
        screen->changes_per_s +=
            (changes - screen->changes_per_s * screen->unchanged_s) / (BRAKING_S + screen->unchanged_s);
        screen->unchanged_s = 0;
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
