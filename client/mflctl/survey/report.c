/* The report, as JSON. */
#include "client/mflctl/survey/survey.h"

#include <string.h>

#include "client/mflctl/show.h"

#define ODD_TURN_DEG 5
#define ODD_CLOCK_S 0.05
#define ODD_MISFIT 3 /* Times the usual sensor's. */
#define ODD_OUTLIER_SHARE 0.05
#define NAMED_GLITCHES 10 /* In each file. */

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
                     rounded(fit->prior.segment_ut), rounded(fit->prior.pass_ut), "trust_rig", options->trust_rig,
                     "trust_poses", options->trust_poses);
}

static json_t *describe_regions(const struct mfl_map_regions *regions)
{
    json_t *largest = json_array();
    for (size_t i = 0; i < MFL_MIN(regions->count, MFL_LISTED_REGIONS); i++)
        json_array_append_new(largest, json_pack("{so sf}", "centre_m", rounded_vector(regions->largest[i].centre_m),
                                                 "area_m2", regions->largest[i].area_m2));
    return json_pack("{sI sf so}", "count", (json_int_t)regions->count, "area_m2", regions->area_m2, "largest",
                     largest);
}

static size_t count_rejected(const struct mfl_reading_counts *tally)
{
    return tally->absurd + tally->spikes + tally->frozen + tally->outliers;
}

static json_t *describe_tally(const struct mfl_reading_counts *tally)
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

static void warn_of_readings(json_t *warnings, const char *name, const struct mfl_reading_counts *tally,
                             double misfit_ut, double usual_ut)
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

static json_t *describe_tie(const struct mfl_survey *survey, const struct mfl_tie *tie, const char *size_key)
{
    json_t *out = json_pack("{so}", size_key, rounded(tie->size_m));
    for (int i = 0; i < 2; i++) {
        struct transform body = {0};
        mfl_trajectory_at(&survey->logs.items[tie->ends[i].log].trajectory, tie->ends[i].t_s, &body);
        json_object_set_new(out, i ? "to" : "from",
                            json_pack("{sI so so}", "log", (json_int_t)tie->ends[i].log + 1, "t_s",
                                      rounded(tie->ends[i].t_s), "place_m", rounded_vector(body.position_m)));
    }
    return out;
}

static void describe_loops(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report)
{
    const struct mfl_slam_report *slam = &fit->slam;
    json_t *warnings = json_object_get(report, "warnings"), *loops = json_array(), *weak = json_array(),
           *unjoined = json_array();
    for (size_t i = 0; i < slam->loop_count; i++)
        json_array_append_new(loops, describe_tie(survey, &slam->loops[i], "drift_m"));
    for (size_t i = 0; i < slam->weak_count; i++)
        json_array_append_new(weak, describe_tie(survey, &slam->weak[i], "doubt_m"));
    MFL_EACH (log, &survey->logs) {
        if (log->trajectory.count)
            continue;
        json_t *path = json_path(log->path);
        json_array_append_new(
            warnings,
            json_sprintf(
                "%s is left out, as it cannot be joined to the first log; drive 15 m or more of the same floor in both",
                json_string_value(path)));
        json_array_append_new(unjoined, path);
    }
    if (!slam->closures)
        json_array_append_new(warnings, json_string("no loop was closed, so the map's shape rests on the odometry; end "
                                                    "a survey by driving its first 15 m again"));
    json_object_set_new(report, "poses",
                        json_pack("{ss so so sI sI so so so so}", "source", "found", "path_m", rounded(slam->path_m),
                                  "untied_m", rounded(slam->untied_m), "closures", (json_int_t)slam->closures,
                                  "refused_closures", (json_int_t)slam->refused, "loops", loops, "weak", weak,
                                  "loosest", describe_tie(survey, &slam->loosest, "doubt_m"), "unjoined", unjoined));
}

static void describe_glitches(const struct mfl_survey_log *log, json_t *glitches, json_t *warnings)
{
    json_auto_t *path = log->glitches.count ? json_path(log->trajectory_path) : NULL;
    for (size_t i = 0; i < MFL_MIN(log->glitches.count, NAMED_GLITCHES); i++) {
        const struct mfl_glitch *glitch = &log->glitches.items[i];
        json_array_append_new(glitches, json_pack("{sO sI sI sI}", "file", path, "line", (json_int_t)glitch->first_line,
                                                  "last_line", (json_int_t)glitch->last_line, "poses",
                                                  (json_int_t)glitch->count));
        char which[64] = "it is";
        if (glitch->count > 1)
            snprintf(which, sizeof which, "those up to line %zu are", glitch->last_line);
        json_array_append_new(warnings, json_sprintf("%s:%zu: the pose jumps by %.3g m and %.0f degrees; %s left out",
                                                     json_string_value(path), glitch->first_line, glitch->jump_m,
                                                     glitch->jump_rad / RAD_PER_DEG, which));
    }
    if (log->glitches.count > NAMED_GLITCHES)
        json_array_append_new(warnings, json_sprintf("%s: %zu more such jumps are left out", json_string_value(path),
                                                     log->glitches.count - NAMED_GLITCHES));
}

static void describe_poses(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report)
{
    if (!survey->logs.count)
        return;
    if (fit->too_long)
        json_array_append_new(json_object_get(report, "warnings"),
                              json_string("the survey is over 25 km long, so its poses are levelled but not corrected; "
                                          "build it in parts, with map update"));
    struct vec3 at_m = fit->correction.conflict_at_m;
    if (fit->correction.conflicts)
        json_array_append_new(json_object_get(report, "warnings"),
                              json_sprintf("no correction of the poses makes the passes agree near (%.1f, %.1f, %.1f); "
                                           "did steel move there during the survey?",
                                           at_m.x, at_m.y, at_m.z));
    if (fit->without_poses) {
        describe_loops(survey, fit, report);
        return;
    }
    json_t *glitches = json_array(), *warnings = json_object_get(report, "warnings");
    MFL_EACH (log, &survey->logs)
        if (log == survey->logs.items || !log->glitches.count ||
            strcmp(log->trajectory_path, log[-1].trajectory_path) != 0)
            describe_glitches(log, glitches, warnings);
    json_t *poses = json_pack("{ss so}", "source", fit->corrected ? "corrected" : "trusted", "glitches", glitches);
    const struct mfl_pose_errors *moved = &fit->correction;
    if (fit->corrected)
        json_object_update_new(poses, json_pack("{so so so so so so}", "left_m", rounded(moved->left_m), "rms_m",
                                                rounded(moved->rms_m), "largest_m", rounded(moved->largest_m),
                                                "largest_at_m", rounded_vector(moved->largest_at_m), "heading_rms_deg",
                                                rounded(moved->heading_rms_rad / RAD_PER_DEG), "levelled_rms_m",
                                                rounded(fit->levelled_m)));
    json_object_set_new(report, "poses", poses);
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
