#include "client/mflctl/survey/no_poses.h"

#include "client/mflctl/show.h"
#include "client/mflctl/survey/inputs.h"
#include "client/mflctl/survey/report.h"

#define KNOWN_SIGMA_M 0.02
/* A trajectory gives a known place every so far, over which its errors become independent. */
#define TRAJECTORY_STEP_M 2
#define TRAJECTORY_SIGMA_M 0.05
#define SHOWN_TIES 3

int read_no_poses(const struct mfl_args *args, struct mfl_fit_options *options, struct mfl_err *err)
{
    options->no_poses = mfl_arg(args, "no-poses");
    if (options->no_poses && (mfl_arg(args, "points") || options->trust_poses))
        return mfl_fail(err, -MFL_EUSAGE, "--no-poses goes with neither --points nor --trust-poses");
    if (!options->no_poses && mfl_arg(args, "known"))
        return mfl_fail(err, -MFL_EUSAGE, "--known goes with --no-poses");
    if (count_given(args, "known") == 1 && !mfl_arg(args, "poses"))
        return mfl_fail(err, -MFL_EUSAGE, "give --known twice or more: one place cannot say which way the site faces");
    return 0;
}

static bool spans(const struct mfl_survey_log *log, double t_s)
{
    return t_s >= log->times_s.items[0] && t_s <= log->times_s.items[log->times_s.count - 1];
}

static int read_known(const char *text, const struct mfl_survey *survey, anchor_list *anchors, struct mfl_err *err)
{
    double values[4] = {[3] = 1};
    if (mfl_parse_numbers(text, values, 4) < 3 ||
        fmax(fabs(values[1]), fabs(values[2])) >= MFL_SURVEY_MAX_COORDINATE_M || values[3] < 1 ||
        values[3] > (double)survey->logs.count || values[3] != floor(values[3]))
        return mfl_fail(err, -MFL_EUSAGE, "--known is T,X,Y and perhaps a log's number, from 1 to %zu; not '%s'",
                        survey->logs.count, text);
    size_t index = (size_t)values[3] - 1;
    const struct mfl_survey_log *log = &survey->logs.items[index];
    if (!spans(log, values[0]))
        return mfl_fail(err, -MFL_EUSAGE, "--known %s: %s spans %.3f to %.3f s", text, log->path, log->times_s.items[0],
                        log->times_s.items[log->times_s.count - 1]);
    *MFL_PUSH(anchors) = (struct mfl_anchor){index, values[0], {values[1], values[2], NAN}, KNOWN_SIGMA_M};
    return 0;
}

/* Each pose goes with the first of the logs that spans its time. */
static int read_partial(const char *path, const struct mfl_survey *survey, size_t first, size_t end,
                        anchor_list *anchors, struct mfl_err *err)
{
    struct mfl_trajectory trajectory;
    int rc = mfl_trajectory_read(path, &trajectory, err);
    if (rc < 0)
        return rc;
    size_t before = anchors->count;
    MFL_EACH (pose, &trajectory) {
        size_t log = first;
        while (log < end && !spans(&survey->logs.items[log], pose->t_s))
            log++;
        if (log < end && vec3_norm(pose->body.position_m) < MFL_SURVEY_MAX_COORDINATE_M &&
            (anchors->count == before ||
             vec3_distance(anchors->items[anchors->count - 1].position_m, pose->body.position_m) > TRAJECTORY_STEP_M))
            *MFL_PUSH(anchors) = (struct mfl_anchor){log, pose->t_s, pose->body.position_m, TRAJECTORY_SIGMA_M};
    }
    mfl_trajectory_free(&trajectory);
    return anchors->count > before
               ? 0
               : mfl_fail(err, -EINVAL, "%s has no pose within the log's time; are they on one clock?", path);
}

int read_anchors(const struct mfl_args *args, const struct mfl_survey *survey, json_t *inputs, anchor_list *anchors,
                 struct mfl_err *err)
{
    int rc = 0;
    size_t files = count_given(args, "poses");
    for (size_t i = 0; rc == 0 && i < count_given(args, "known"); i++)
        rc = read_known(mfl_arg_nth(args, "known", i), survey, anchors, err);
    for (size_t i = 0; rc == 0 && i < files; i++) {
        rc = read_partial(mfl_arg_nth(args, "poses", i), survey, i, files > 1 ? i + 1 : survey->logs.count, anchors,
                          err);
        record_input(inputs, "poses", mfl_arg_nth(args, "poses", i));
    }
    return rc;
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

void describe_loops(const struct mfl_survey *survey, const struct mfl_fit_report *fit, json_t *report)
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

static void print_place(const json_t *tie, const char *end)
{
    const json_t *place = json_object_get(json_object_get(tie, end), "place_m");
    printf("(%.1f, %.1f, %.1f)", json_number_value(json_array_get(place, 0)),
           json_number_value(json_array_get(place, 1)), json_number_value(json_array_get(place, 2)));
}

void print_loops(const json_t *poses)
{
    const json_t *loops = json_object_get(poses, "loops"), *weak = json_object_get(poses, "weak"),
                 *loosest = json_object_get(poses, "loosest");
    printf("Loops:      %.0f closures tie %.0f of %.0f m of path\n", json_number_at(poses, "closures"),
           json_number_at(poses, "path_m") - json_number_at(poses, "untied_m"), json_number_at(poses, "path_m"));
    for (size_t i = 0; i < MFL_MIN(json_array_size(loops), SHOWN_TIES); i++) {
        printf("            %.2f m of drift was taken out at ", json_number_at(json_array_get(loops, i), "drift_m"));
        print_place(json_array_get(loops, i), "to");
        putchar('\n');
    }
    printf("Loosest:    up to %.2f m as seen from the start, at ", json_number_at(loosest, "doubt_m"));
    print_place(loosest, "to");
    printf("\nWeak ties:  %s", json_array_size(weak) ? "" : "none\n");
    for (size_t i = 0; i < MFL_MIN(json_array_size(weak), SHOWN_TIES); i++) {
        printf("%*s%.2f m in doubt; if you can, drive from ", i ? 12 : 0, "",
               json_number_at(json_array_get(weak, i), "doubt_m"));
        print_place(json_array_get(weak, i), "from");
        fputs(" to ", stdout);
        print_place(json_array_get(weak, i), "to");
        putchar('\n');
    }
}
