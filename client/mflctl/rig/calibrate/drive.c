#include "client/mflctl/rig/calibrate/calibrate.h"

#include "maps/fit/algebra/principal.h"
#include "proto/base/statistics.h"

#define MAX_MISFIT_UT 5
#define SURPRISING_TURN_DEG 10
#define NOTABLE_OFFSET_S 0.02

static struct mfl_sensor_fit in_sensor_frame(struct mfl_sensor_fit fit, struct quat mounting)
{
    struct mat3 to_body = quat_to_mat3(mounting), to_sensor = mat3_transposed(&to_body);
    struct mat3 from_sensor = mat3_mul(&fit.matrix, &to_body);
    fit.matrix = mat3_mul(&to_sensor, &from_sensor);
    fit.centre_ut = mat3_apply(&to_sensor, fit.centre_ut);
    fit.unseen_axis = mat3_apply(&to_sensor, fit.unseen_axis);
    return fit;
}

static int check_fit(const struct mfl_sensor_fit *fit, struct mfl_err *err)
{
    if (fit->readings < MFL_FEWEST_READINGS)
        return mfl_fail(err, -ENODATA,
                        "only %zu readings were taken in motion on the map, and %d are needed: are the poses in the "
                        "map's frame, and is the sensor at the height of the survey's?",
                        fit->readings, MFL_FEWEST_READINGS);
    if (!(fit->misfit_ut <= MAX_MISFIT_UT))
        return mfl_fail(err, -EDOM,
                        "no calibration makes the readings follow the map (%.3g uT remain): are the poses in the map's "
                        "frame and on the log's clock, and did the robot turn?",
                        fit->misfit_ut);
    return 0;
}

/* By how much the correction turns the sensor's axes. Says what the user would not expect. */
static double explain(const char *name, const struct mfl_sensor_fit *correction)
{
    if (correction->determined_axes == 0)
        mfl_warn("sensor %s: the field varied too little to determine the gain, so only the bias is new; drive "
                 "through every heading",
                 name);
    struct mat3 turn, stretch;
    mfl_polar_decompose(&correction->matrix, &turn, &stretch);
    if (mat3_determinant(&turn) < 0) {
        mfl_warn(
            "sensor %s: its axes are mirrored, as when one is flipped or two are swapped; the gain now undoes that",
            name);
        return NAN;
    }
    double turn_deg = vec3_norm(quat_log(quat_from_mat3(&turn))) / RAD_PER_DEG;
    if (turn_deg > SURPRISING_TURN_DEG)
        mfl_warn("sensor %s is turned by %.0f degrees from its rpy_deg; the gain now undoes that", name, turn_deg);
    return turn_deg;
}

static int calibrate_sensors(struct mfl_survey *survey, const struct mfl_map *map, struct mfl_rig *rig, json_t *report,
                             struct mfl_err *err)
{
    /* From each sensor's times to the trajectory's. */
    double offsets_s[MFL_MAX_SENSORS] = {0}, sorted_s[MFL_MAX_SENSORS];
    for (size_t i = 0; i < rig->sensor_count; i++)
        offsets_s[i] = sorted_s[i] = 0 - mfl_sensor_delay_on_map_s(survey, i, map);
    /* What the sensors share is put down to the clocks, and the rest to each one's delay. */
    double offset_s = mfl_median(sorted_s, rig->sensor_count);
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct mfl_sensor *sensor = &rig->sensors[i];
        survey->logs.items->corrections[i].delay_s -= offsets_s[i];
        struct mfl_sensor_fit fit = in_sensor_frame(mfl_sensor_fit_to_map(survey, i, map, INFINITY), sensor->mounting);
        int rc = check_fit(&fit, err);
        if (rc < 0)
            return mfl_fail_within(err, rc, "%s: sensor %s", survey->logs.items->path, sensor->name);
        correct_sensor(rig, i, &fit);
        sensor->noise_ut = fit.misfit_ut;
        if (fabs(offset_s - offsets_s[i]) >= NOTABLE_OFFSET_S) {
            sensor->delay_s += offset_s - offsets_s[i];
            mfl_warn("sensor %s is out of step with the others; its delay_s is now %.2f", sensor->name,
                     sensor->delay_s);
        }
        json_t *figures =
            json_pack("{so* sf so* sf}", "misfit_before_ut", json_real(fit.misfit_before_ut), "misfit_ut",
                      fit.misfit_ut, "turn_deg", json_real(explain(sensor->name, &fit)), "clock_offset_s", offset_s);
        report_add(report, sensor, &fit, figures);
    }
    if (fabs(offset_s) >= NOTABLE_OFFSET_S)
        mfl_warn("the poses' clock is %.2f s %s the log's; that was allowed for", fabs(offset_s),
                 offset_s > 0 ? "ahead of" : "behind");
    return 0;
}

int calibrate_from_drive(const struct posed_drive *drive, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    struct mfl_survey survey = {*rig, .without_aids = true, .uncalibrated = true};
    int rc = mfl_survey_add_log(&survey, drive->log_path, drive->trajectory_path, err);
    if (rc == 0)
        rc = calibrate_sensors(&survey, drive->map, rig, report, err);
    mfl_survey_free(&survey);
    return rc;
}
