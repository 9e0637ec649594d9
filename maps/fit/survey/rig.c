/* Carries a survey's corrections over into its rig. */
#include "maps/fit/survey/survey.h"

#include "maps/fit/algebra/principal.h"
#include "proto/base/statistics.h"

/* Readings that lag the trajectory by no more than this are taken to be late. More is a matter of clocks, which
 * need not differ in the same way tomorrow. */
#define LONGEST_LATENCY_S 0.05

struct mat3 mfl_sensor_matrix(const struct mfl_sensor *sensor)
{
    struct mat3 mounting = quat_to_mat3(sensor->mounting);
    return mat3_mul(&mounting, &sensor->gain);
}

/* The sensor whose field is `change` times this one's. Turning goes into the mounting, and all else into the gain. */
static struct mfl_sensor changed(struct mfl_sensor sensor, struct mat3 change)
{
    struct mat3 before = mfl_sensor_matrix(&sensor), total = mat3_mul(&change, &before);
    struct mat3 was = quat_to_mat3(sensor.mounting), turn, stretch;
    mfl_polar_decompose(&change, &turn, &stretch);
    struct mat3 mounting = mat3_mul(&turn, &was);
    if (mat3_determinant(&turn) < 0) {
        /* No mounting mirrors, so the gain flips the axis that has come furthest from where it was. */
        struct mat3 back = mat3_transposed(&was), kept = mat3_mul(&back, &mounting);
        int axis = kept.m[0][0] < kept.m[1][1] ? 0 : 1;
        axis = kept.m[axis][axis] < kept.m[2][2] ? axis : 2;
        for (int row = 0; row < 3; row++)
            mounting.m[row][axis] *= -1;
    }
    struct mat3 inverse = mat3_transposed(&mounting);
    sensor.mounting = quat_from_mat3(&mounting);
    sensor.gain = mat3_mul(&inverse, &total);
    return sensor;
}

void mfl_survey_remount(struct mfl_survey *survey, size_t sensor, struct mat3 turn)
{
    survey->rig.sensors[sensor] = changed(survey->rig.sensors[sensor], turn);
    for (size_t n = 0; n < survey->logs.count; n++) {
        const struct mfl_survey_log *log = &survey->logs.items[n];
        for (size_t frame = 0; frame < log->times_s.count; frame++) {
            struct vec3 turned_ut = mat3_apply(&turn, mfl_survey_reading(survey, log, frame, sensor));
            for (int axis = 0; axis < 3; axis++)
                mfl_survey_slot(survey, log, frame, sensor)[axis] = (float)vec3_at(turned_ut, axis);
        }
    }
}

double mfl_survey_clock_offset_s(const struct mfl_survey *survey, size_t log)
{
    double offsets_s[MFL_MAX_SENSORS];
    size_t count = 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        if (survey->tallies[sensor].used)
            offsets_s[count++] =
                survey->logs.items[log].corrections[sensor].delay_s - survey->rig.sensors[sensor].delay_s;
    qsort(offsets_s, count, sizeof *offsets_s, mfl_compare_doubles);
    return count ? offsets_s[(count - 1) / 2] : 0; /* Of two in the middle, the prompter. */
}

double mfl_survey_clock_difference_s(const struct mfl_survey *survey, size_t log)
{
    double offset_s = mfl_survey_clock_offset_s(survey, log);
    return fabs(offset_s) > LONGEST_LATENCY_S || !survey->logs.items[log].trajectory_path ? offset_s : 0;
}

/* The last one given, unless it ended before an earlier one began. Many logs count time from their own start. */
static size_t latest_log(const struct mfl_survey *survey)
{
    size_t latest = 0;
    double latest_s = -INFINITY;
    for (size_t i = 0; i < survey->logs.count; i++) {
        const struct mfl_survey_log *log = &survey->logs.items[i];
        if (log->times_s.items[log->times_s.count - 1] >= latest_s) {
            latest = i;
            latest_s = log->times_s.items[0];
        }
    }
    return latest;
}

struct mfl_rig mfl_survey_corrected_rig(const struct mfl_survey *survey)
{
    struct mfl_rig rig = survey->rig;
    size_t latest = latest_log(survey);
    double offset_s = mfl_survey_clock_difference_s(survey, latest);
    for (size_t i = 0; i < rig.sensor_count; i++) {
        if (!survey->tallies[i].used)
            continue;
        const struct mfl_correction *correction = &survey->logs.items[latest].corrections[i];
        struct mfl_sensor *sensor = &rig.sensors[i];
        *sensor = changed(*sensor, correction->gain);
        struct mat3 total = mfl_sensor_matrix(sensor), inverse = mat3_inverse(&total);
        sensor->bias = vec3_add_scaled(sensor->bias, mat3_apply(&inverse, correction->bias_ut), 1 / rig.ut_per_unit);
        sensor->delay_s = correction->delay_s - offset_s;
    }
    return rig;
}
