/* mflctl map build and map update */
#include "client/mflctl/survey/survey.h"

#include <unistd.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/map/commands.h"
#include "client/mflctl/show.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"

struct build {
    const struct mfl_args *args;
    struct new_version version;
    struct mfl_fit_options options;
    struct mfl_survey survey;
    struct mfl_rig given_rig, found_rig;
    struct mfl_map *parent;
    anchor_list anchors;
    struct mfl_err doubt; /* Why the map fails its own check; empty if it passes. */
};

static int fit(struct build *build, struct mfl_err *err)
{
    struct mfl_fit_report found;
    struct new_version *version = &build->version;
    build->given_rig = build->survey.rig;
    build->options.parent = build->parent;
    build->options.anchors = build->anchors.items;
    build->options.anchor_count = build->anchors.count;
    build->options.progress = isatty(STDERR_FILENO) ? show_progress : NULL;
    int rc = mfl_fit(&build->survey, &build->options, &version->map, &found, err);
    if (rc < 0)
        return rc;
    if (build->survey.logs.count)
        build->found_rig = mfl_survey_corrected_rig(&build->survey);
    for (size_t i = 0; i < build->found_rig.sensor_count; i++)
        if (!isnan(found.misfit.sensors_ut[i]))
            build->found_rig.sensors[i].noise_ut = found.misfit.sensors_ut[i];
    version->parameters = describe_parameters(&build->options, &found);
    version->report = describe_fit(&build->survey, &build->given_rig, &build->found_rig, &found);
    if (mfl_fit_check(&build->survey, &found, &build->doubt) < 0)
        json_array_insert_new(json_object_get(version->report, "warnings"), 0, json_string(build->doubt.text));
    return 0;
}

static int refuse_doubtful(const struct build *build, struct mfl_err *err)
{
    if (!build->doubt.text[0] || mfl_arg(build->args, "force"))
        return 0;
    show_warnings(build->version.report, 1);
    return mfl_fail(err, -EDOM, "%s. The map is not stored; --force would keep it", build->doubt.text);
}

/* A row for each frame that has a pose, on the log's clock. Takes the logs from `first` up to `end`. */
static int write_poses(const struct mfl_survey *survey, size_t first, size_t end, const char *path, struct mfl_err *err)
{
    struct mfl_output output = {0};
    int rc = mfl_output_open(&output, path, err);
    if (rc < 0)
        return rc;
    for (size_t index = first; index < end; index++) {
        const struct mfl_survey_log *log = &survey->logs.items[index];
        double offset_s = mfl_survey_clock_difference_s(survey, index);
        struct transform body;
        /* A trajectory that was found spans its whole log, whatever the offset. */
        double from_s = log->trajectory_path ? -INFINITY : log->times_s.items[0];
        double to_s = log->trajectory_path ? INFINITY : log->times_s.items[log->times_s.count - 1];
        MFL_EACH (t_s, &log->times_s)
            if ((t_s == log->times_s.items || *t_s != t_s[-1]) &&
                mfl_trajectory_at(&log->trajectory, clamp(*t_s - offset_s, from_s, to_s), &body))
                mfl_trajectory_write_row(output.stream, *t_s, body);
    }
    return mfl_output_commit(&output, err);
}

static int write_all_poses(const struct build *build, struct mfl_err *err)
{
    size_t files = count_given(build->args, "poses-out");
    int rc = 0;
    for (size_t i = 0; rc == 0 && i < files; i++)
        rc = write_poses(&build->survey, i, files > 1 ? i + 1 : build->survey.logs.count,
                         mfl_arg_nth(build->args, "poses-out", i), err);
    return rc;
}

static int make_version(struct build *build, struct mfl_err *err)
{
    const struct mfl_args *args = build->args;
    struct new_version *version = &build->version;
    struct mfl_version saved = {0};
    version->inputs = json_array();
    int rc = check_outputs(args, err);
    if (rc == 0)
        rc = read_survey(args, &build->options, &build->survey, version->inputs, err);
    if (rc == 0 && build->options.no_poses)
        rc = read_anchors(args, &build->survey, version->inputs, &build->anchors, err);
    if (rc == 0 && !version->store)
        rc = open_database(args, MFL_STORE_CREATE, &version->store, NULL, err);
    if (rc == 0)
        rc = fit(build, err);
    if (rc == 0)
        rc = write_all_poses(build, err);
    if (rc == 0)
        rc = refuse_doubtful(build, err);
    if (rc == 0)
        rc = save_version(args, version, &saved, err);
    if (rc < 0)
        return rc;
    json_auto_t *result = describe_version(version, &saved);
    (mfl_arg(args, "json") ? print_json : print_report)(result);
    show_warnings(version->report, 0);
    if (mfl_arg(args, "rig-out"))
        rc = mfl_rig_update(mfl_arg(args, "rig"), mfl_arg(args, "rig-out"), &build->found_rig, err);
    return rc < 0 ? mfl_fail_within(err, rc, "%s@%d is stored, but not the rig", saved.ref.name, saved.ref.version) : 0;
}

static void release(struct build *build)
{
    release_version(&build->version);
    mfl_map_release(&build->parent);
    free(build->anchors.items);
    mfl_survey_free(&build->survey);
}

static int run_build(const struct mfl_args *args, struct mfl_err *err)
{
    if (mfl_name_check("map", args->operands[0], err) < 0)
        return -MFL_EUSAGE;
    struct build build = {args, {mfl_map_ref_to(args->operands[0], 0)}};
    int rc = read_fit_options(args, &build.options, err);
    if (rc == 0)
        rc = read_no_poses(args, &build.options, err);
    if (rc == 0)
        rc = mfl_arg_number(args, "spacing", 0.05, 0.25, &build.options.spacing_m, err);
    if (rc == 0)
        rc = make_version(&build, err);
    release(&build);
    return rc;
}

static int run_update(const struct mfl_args *args, struct mfl_err *err)
{
    struct build build = {args};
    int rc = read_fit_options(args, &build.options, err);
    if (rc == 0)
        rc = load_parent(args, &build.version, &build.parent, err);
    if (rc == 0)
        rc = make_version(&build, err);
    release(&build);
    return rc;
}

/* An update takes all but the first few. */
#define BUILD_ONLY 3
static const struct mfl_option options[] = {
    {"spacing", "M", "Of the map's grid: 0.05 to 0.25 (from the field and the size of the site)"},
    {"no-poses", NULL, "Find the trajectory from the odometry, the IMU and the field"},
    {"known", "T,X,Y[,LOG]",
     "With --no-poses: at time T, in that log if not the first, the body was at X,Y in the site's frame",
     .repeatable = true},
    DB_OPTION,
    {"rig", "FILE", "The rig that recorded the logs"},
    {"poses", "FILE", "The trajectory, once for all logs or once for each (LOG.tum)", .repeatable = true},
    {"points", "FILE", "Take x,y,z,bx,by,bz rows in the map frame, in place of logs", .repeatable = true},
    {"rig-out", "FILE", "Write the rig with the calibration that the survey showed", .extensions = ".conf"},
    {"trust-rig", NULL, "Solve for no bias, gain, mounting or clock offset"},
    {"poses-out", "FILE", "Write the trajectory that the map was made from, once for all logs or once for each",
     .repeatable = true, .extensions = ".tum"},
    {"trust-poses", NULL, "Take the poses as they are, without correcting or levelling them"},
    {"length", "M[,M]", "Over which the fine and the broad part of the field change (from the data)"},
    {"sigma", "UT[,UT]", "The size of those parts (from the data)"},
    {"noise", "UT[,UT]", "The error of 10 cm of readings, and of a whole pass (from the data)"},
    {"note", "TEXT", "Kept with the version"},
    {"no-activate", NULL, "Leave the active version as it is"},
    {"force", NULL, "Keep a map that fails its own check"},
    {"threads", "N", "Workers; the map is the same for any number (one for each core)"},
    JSON_OPTION,
    {0},
};

static const struct mfl_command build_command = {
    .name = "map build",
    .operands = "NAME [LOG.csv...]",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Build a map from a survey, as the next version of NAME",
    .details = "Nothing needs tuning: the model of the field, the sensors' calibration and the offset between the "
               "clocks all come from the survey, and its poses are corrected where passes overlap. It ends with a "
               "report of the map's error, each sensor's fit, gaps, "
               "and places too flat to localize in.",
    .example = "mflctl map build lab --db maps.db --rig rig.conf --rig-out calibrated.conf survey.csv",
    .options = options,
    .run = run_build,
};

static const struct mfl_command update_command = {
    .name = "map update",
    .operands = "NAME[@VERSION] [LOG.csv...]",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Make a new version of a map from a survey of part of it",
    .details = "New readings win where the field has changed, and are averaged with the old where it has not. Tiles "
               "that they do not reach are shared with the parent. The poses must be in the map's frame. Drive a few "
               "metres of unchanged floor too, which ties the sensors' bias to the map's.",
    .example = "mflctl map update lab --db maps.db --rig rig.conf --note 'Racks moved' aisle3.csv",
    .options = options + BUILD_ONLY,
    .run = run_update,
};

const struct mfl_command_group survey_commands = {
    "Surveys", (const struct mfl_command *const[]){&build_command, &update_command, &heal_command, NULL}};
