#include "client/mflctl/survey/poses.h"

#include <string.h>

#include "client/mflctl/show.h"
#include "client/mflctl/survey/inputs.h"
#include "client/mflctl/survey/no_poses.h"
#include "client/mflctl/survey/report.h"
#include "maps/fit/survey/corrected.h"
#include "proto/file/output.h"

#define NAMED_GLITCHES 10 /* In each file. */

int write_poses(const struct mfl_survey *survey, size_t first, size_t end, const char *path, struct mfl_err *err)
{
    struct mfl_output output = {0};
    int rc = mfl_output_open(&output, path, err);
    if (rc < 0)
        return rc;
    for (size_t index = first; index < end; index++) {
        const struct mfl_survey_log *log = &survey->logs.items[index];
        double offset_s = mfl_survey_clock_difference_s(survey, index);
        struct transform body;
        MFL_EACH (t_s, &log->times_s)
            if ((t_s == log->times_s.items || *t_s != t_s[-1]) &&
                mfl_trajectory_at(&log->trajectory, *t_s - offset_s, &body))
                mfl_trajectory_write_row(output.stream, *t_s, body);
    }
    return mfl_output_commit(&output, err);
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

void describe_poses(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report)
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

void print_poses(const json_t *report)
{
    const json_t *poses = json_object_get(report, "poses");
    if (json_object_get(poses, "loops"))
        print_loops(poses);
    else if (json_object_get(poses, "rms_m"))
        printf("Poses:      corrected by %.3f m RMS (%.2f m at most), %.2f degrees, and %.3f m in height; about %.3f m "
               "is left\n",
               json_number_at(poses, "rms_m"), json_number_at(poses, "largest_m"),
               json_number_at(poses, "heading_rms_deg"), json_number_at(poses, "levelled_rms_m"),
               json_number_at(poses, "left_m"));
}
