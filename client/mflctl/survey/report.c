#include "client/mflctl/survey/report.h"

#include "client/mflctl/show.h"
#include "client/mflctl/survey/inputs.h"
#include "client/mflctl/survey/poses.h"
#include "maps/fit/survey/corrected.h"

#define ODD_TURN_DEG 5
#define ODD_CLOCK_S 0.05
#define ODD_MISFIT 3 /* Times the usual sensor's. */
#define ODD_OUTLIER_SHARE 0.05

json_t *rounded(double value)
{
    return json_known(round(value * 1e4) / 1e4 + 0.0);
}

json_t *rounded_vector(struct vec3 v)
{
    return json_pack("[ooo]", rounded(v.x), rounded(v.y), rounded(v.z));
}

json_t *describe_parameters(const struct mfl_fit_options *options, const struct mfl_fit_report *fit)
{
    const struct mfl_scale *scales = fit->prior.scales;
    return json_pack("{s[oo] s[oo] s[oo] sb sb}", "length_m", rounded(scales[0].length_m), rounded(scales[1].length_m),
                     "sigma_ut", rounded(scales[0].sigma_ut), rounded(scales[1].sigma_ut), "noise_ut",
                     rounded(fit->prior.stroke_ut), rounded(fit->prior.pass_ut), "trust_rig", options->trust_rig,
                     "trust_poses", options->trust_poses);
}

static json_t *describe_regions(const struct mfl_regions *regions)
{
    json_t *largest = json_array();
    for (size_t i = 0; i < MFL_MIN(regions->count, MFL_LISTED_REGIONS); i++)
        json_array_append_new(largest, json_pack("{so sf}", "centre_m", rounded_vector(regions->largest[i].centre_m),
                                                 "area_m2", regions->largest[i].area_m2));
    return json_pack("{sI sf so}", "count", (json_int_t)regions->count, "area_m2", regions->area_m2, "largest",
                     largest);
}

static size_t count_rejected(const struct mfl_tally *tally)
{
    return tally->absurd + tally->spikes + tally->frozen + tally->outliers;
}

static json_t *describe_tally(const struct mfl_tally *tally)
{
    size_t unposed = tally->given - tally->missing - count_rejected(tally) - tally->used;
    return json_pack("{sI sI sI sI sI sI sI sI}", "given", (json_int_t)tally->given, "used", (json_int_t)tally->used,
                     "missing", (json_int_t)tally->missing, "without_pose", (json_int_t)unposed, "absurd",
                     (json_int_t)tally->absurd, "spikes", (json_int_t)tally->spikes, "frozen",
                     (json_int_t)tally->frozen, "outliers", (json_int_t)tally->outliers);
}

static double turn_deg(const struct mfl_sensor *given, const struct mfl_sensor *found)
{
    return vec3_norm(quat_log(quat_mul(found->mounting, quat_inverse(given->mounting)))) / RAD_PER_DEG;
}

static json_t *describe_sensor(const struct mfl_survey *survey, const struct mfl_rig *given,
                               const struct mfl_rig *found, const struct mfl_fit_report *fit, size_t index)
{
    const struct mfl_sensor *sensor = &found->sensors[index];
    json_t *out =
        json_pack("{ss so so}", "name", survey->logs.count ? sensor->name : "points", "readings",
                  describe_tally(&survey->tallies[index]), "misfit_ut", rounded(fit->misfit.sensors_ut[index]));
    if (survey->logs.count) {
        struct mat3 matrix = mfl_sensor_matrix(sensor);
        double bias_ut = vec3_norm(mat3_apply(&matrix, sensor->bias)) * found->ut_per_unit;
        json_object_update_new(out, json_pack("{so so so so}", "bias_ut", rounded(bias_ut), "gain",
                                              rounded(cbrt(fabs(mat3_determinant(&sensor->gain)))), "turn_deg",
                                              rounded(turn_deg(&given->sensors[index], sensor)), "delay_s",
                                              rounded(sensor->delay_s)));
    }
    return out;
}

static json_t *describe_log(const struct mfl_survey *survey, size_t index)
{
    const struct mfl_survey_log *log = &survey->logs.items[index];
    json_t *biases = json_array();
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        json_array_append_new(biases, rounded_vector(log->corrections[sensor].bias_ut));
    return json_pack("{so so so}", "file", json_path(log->path), "clock_offset_s",
                     rounded(mfl_survey_clock_offset_s(survey, index)), "added_bias_ut", biases);
}

static json_t *list_undetermined(const struct mfl_survey *survey, const struct mfl_fit_report *fit)
{
    json_t *list = json_array();
    if (!fit->calibrated) {
        if (survey->logs.count)
            json_array_append_new(list, json_string("any of the calibration; it stays as in the rig"));
        return list;
    }
    if (!fit->revisits)
        json_array_append_new(list, json_string("each sensor's gain, fine mounting and delay, as too few places were "
                                                "passed facing different ways; they stay as in the rig"));
    const char *assumed = fit->update.tiles ? "the bias is taken from the parent, the rest from the rig"
                                            : "these stay as in the rig, on average";
    struct vec3 axis = fit->gauge.axes[0];
    char name = fabs(axis.z) > M_SQRT1_2 ? 'z' : fabs(axis.y) > fabs(axis.x) ? 'y' : 'x';
    if (fit->gauge.axis_count == 0)
        json_array_append_new(list, json_string("the scale that all sensors share; it stays as in the rig"));
    else if (fit->gauge.axis_count == 1)
        json_array_append_new(list, json_sprintf("the bias along body %c, the turn about it and the scale that all "
                                                 "sensors share, as the body never tilted; %s",
                                                 name, assumed));
    else
        json_array_append_new(list, json_sprintf("any bias, turn or gain that all sensors share, as the body never "
                                                 "turned; %s",
                                                 assumed));
    if (fit->revisits && fit->gauge.gain_count > 3)
        json_array_append_new(list, json_string("soft iron that all sensors share, as the body faced only two ways"));
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        if (!survey->tallies[sensor].used)
            json_array_append_new(list, json_sprintf("anything about %s", survey->rig.sensors[sensor].name));
    return list;
}

static void warn_of_mounting(json_t *warnings, const struct mfl_sensor *given, const struct mfl_sensor *found)
{
    bool mirrored = mat3_determinant(&given->gain) * mat3_determinant(&found->gain) < 0;
    if (!mirrored && turn_deg(given, found) < ODD_TURN_DEG)
        return;
    int flipped = 0;
    for (int axis = 1; axis < 3; axis++)
        if (found->gain.m[axis][axis] * given->gain.m[axis][axis] < 0)
            flipped = axis;
    struct vec3 rpy_deg = vec3_scale(quat_to_rpy(found->mounting), 1 / RAD_PER_DEG);
    char flip[40] = "";
    if (mirrored)
        snprintf(flip, sizeof flip, " with its %c axis flipped", "xyz"[flipped]);
    json_array_append_new(warnings,
                          json_sprintf("sensor %s is not mounted as the rig says: rpy_deg = %ld %ld %ld%s would "
                                       "fit, and was used; track with the rig from --rig-out",
                                       found->name, lround(rpy_deg.x), lround(rpy_deg.y), lround(rpy_deg.z), flip));
}

static void warn_of_readings(json_t *warnings, const char *name, const struct mfl_tally *tally, double misfit_ut,
                             double usual_ut)
{
    if (!tally->used)
        json_array_append_new(warnings, json_sprintf("sensor %s gave no usable reading", name));
    else if ((double)count_rejected(tally) > ODD_OUTLIER_SHARE * (double)tally->given)
        json_array_append_new(warnings,
                              json_sprintf("%.0f %% of the readings of %s were rejected",
                                           100.0 * (double)count_rejected(tally) / (double)tally->given, name));
    if (misfit_ut > ODD_MISFIT * usual_ut)
        json_array_append_new(warnings, json_sprintf("sensor %s fits poorly, by %.1f uT, and counts for little; check "
                                                     "its position in the rig",
                                                     name, misfit_ut));
}

static json_t *list_warnings(const struct mfl_survey *survey, const struct mfl_rig *given, const struct mfl_rig *found,
                             const struct mfl_fit_report *fit)
{
    json_t *warnings = json_array();
    for (size_t i = 0; i < mfl_survey_sensor_count(survey); i++) {
        if (survey->logs.count)
            warn_of_mounting(warnings, &given->sensors[i], &found->sensors[i]);
        warn_of_readings(warnings, survey->logs.count ? found->sensors[i].name : "the points", &survey->tallies[i],
                         fit->misfit.sensors_ut[i], fit->misfit.noise_ut);
    }
    for (size_t i = 0; i < survey->logs.count; i++) {
        double offset_s = mfl_survey_clock_offset_s(survey, i);
        json_auto_t *path = json_path(survey->logs.items[i].path);
        if (fabs(offset_s) > ODD_CLOCK_S)
            json_array_append_new(
                warnings, json_sprintf("the clock of %s is %.3f s %s its trajectory's; this was allowed for",
                                       json_string_value(path), fabs(offset_s), offset_s > 0 ? "ahead of" : "behind"));
    }
    return warnings;
}

json_t *describe_fit(const struct mfl_survey *survey, const struct mfl_rig *given, const struct mfl_rig *found,
                     const struct mfl_fit_report *fit)
{
    json_t *sensors = json_array(), *logs = json_array();
    for (size_t i = 0; i < mfl_survey_sensor_count(survey); i++)
        json_array_append_new(sensors, describe_sensor(survey, given, found, fit, i));
    for (size_t i = 0; i < survey->logs.count; i++)
        json_array_append_new(logs, describe_log(survey, i));
    json_t *report =
        json_pack("{sb sf so so so so so so so}", "calibrated", fit->calibrated, "surveyed_m2", fit->coverage.area_m2,
                  "held_out_ut", rounded(fit->held_out.rms_ut), "sensors", sensors, "logs", logs, "gaps",
                  describe_regions(&fit->coverage.gaps), "flat", describe_regions(&fit->coverage.flat), "undetermined",
                  list_undetermined(survey, fit), "warnings", list_warnings(survey, given, found, fit));
    describe_poses(survey, fit, report);
    if (fit->update.tiles)
        json_object_set_new(report, "update",
                            json_pack("{so sI sI}", "changed_m2", rounded(fit->update.changed_m2), "tiles",
                                      (json_int_t)fit->update.tiles, "untouched_tiles",
                                      (json_int_t)fit->update.untouched_tiles));
    return report;
}
