/* mflctl map build and map update */
#include "client/mflctl/commands.h"

#include <string.h>
#include <unistd.h>

#include "client/mflctl/json.h"
#include "client/mflctl/map/commands.h"
#include "client/mflctl/survey/inputs.h"
#include "client/mflctl/survey/report.h"
#include "client/mflctl/survey/text.h"
#include "maps/fit/survey/corrected.h"
#include "proto/base/output.h"
#include "proto/file/rig.h"

struct build {
    const struct mfl_args *args;
    struct mfl_map_ref ref; /* With the parent's version, or 0. */
    struct mfl_fit_options options;
    struct mfl_survey survey;
    struct mfl_rig given_rig, found_rig;
    struct mfl_store *store;
    struct mfl_map *parent, *map;
    json_t *inputs, *parameters, *report;
};

/* Whatever can be refused is refused before the long work. */
static int check_outputs(const struct mfl_args *args, struct mfl_err *err)
{
    const char *note = mfl_arg(args, "note"), *rig_out = mfl_arg(args, "rig-out");
    if (note && (strlen(note) > MFL_STORE_MAX_NOTE || !mfl_utf8_valid(note, strlen(note))))
        return mfl_fail(err, -MFL_EUSAGE, "--note takes UTF-8 text of %d bytes at most", MFL_STORE_MAX_NOTE);
    struct mfl_output trial = {0};
    int rc = rig_out && access(rig_out, F_OK) != 0 ? mfl_output_open(&trial, rig_out, err) : 0;
    mfl_output_discard(&trial);
    return rc;
}

static int fit(struct build *build, struct mfl_err *err)
{
    struct mfl_fit_report found;
    build->given_rig = build->survey.rig;
    build->options.parent = build->parent;
    build->options.progress = isatty(STDERR_FILENO) ? show_progress : NULL;
    int rc = mfl_fit(&build->survey, &build->options, &build->map, &found, err);
    if (rc < 0)
        return rc;
    if (build->survey.logs.count)
        build->found_rig = mfl_survey_corrected_rig(&build->survey);
    for (size_t i = 0; i < build->found_rig.sensor_count; i++)
        if (!isnan(found.misfit.sensors_ut[i]))
            build->found_rig.sensors[i].noise_ut = found.misfit.sensors_ut[i];
    build->parameters = describe_parameters(&build->options, &found);
    build->report = describe_fit(&build->survey, &build->given_rig, &build->found_rig, &found);
    return 0;
}

static int save(const struct build *build, struct mfl_version *saved, struct mfl_err *err)
{
    const size_t flags = JSON_COMPACT | JSON_REAL_PRECISION(15);
    char *texts[] = {json_dumps(build->inputs, flags), json_dumps(build->parameters, flags),
                     json_dumps(build->report, flags)};
    struct mfl_provenance provenance = {build->ref.version, mfl_arg(build->args, "note"),       texts[0], texts[1],
                                        texts[2],           mfl_arg(build->args, "no-activate")};
    int rc = mfl_store_save(build->store, build->ref.name, build->map, &provenance, saved, err);
    for (size_t i = 0; i < COUNT(texts); i++)
        free(texts[i]);
    return rc;
}

static void tell(const struct build *build, const struct mfl_version *saved)
{
    json_auto_t *result =
        json_pack("{ss si sb so ss sO sO}", "name", saved->ref.name, "version", saved->ref.version, "active",
                  saved->active, "parent", saved->parent ? json_integer(saved->parent) : json_null(), "checksum",
                  saved->checksum, "parameters", build->parameters, "report", build->report);
    (mfl_arg(build->args, "json") ? print_json : print_report)(result);
    fflush(stdout);
    const json_t *warnings = json_object_get(build->report, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        mfl_warn("%s", json_string_value(json_array_get(warnings, i)));
}

static int make_version(struct build *build, struct mfl_err *err)
{
    const struct mfl_args *args = build->args;
    struct mfl_version saved = {0};
    build->inputs = json_array();
    int rc = check_outputs(args, err);
    if (rc == 0)
        rc = read_survey(args, &build->survey, build->inputs, err);
    if (rc == 0 && !build->store)
        rc = open_database(args, MFL_STORE_CREATE, &build->store, NULL, err);
    if (rc == 0)
        rc = fit(build, err);
    if (rc == 0)
        rc = save(build, &saved, err);
    if (rc < 0)
        return rc;
    tell(build, &saved);
    if (mfl_arg(args, "rig-out"))
        rc = mfl_rig_update(mfl_arg(args, "rig"), mfl_arg(args, "rig-out"), &build->found_rig, err);
    return rc < 0 ? mfl_fail_within(err, rc, "%s@%d is stored, but not the rig", saved.ref.name, saved.ref.version) : 0;
}

static void release(struct build *build)
{
    json_decref(build->inputs);
    json_decref(build->parameters);
    json_decref(build->report);
    mfl_map_release(&build->parent);
    mfl_map_release(&build->map);
    mfl_store_close(&build->store);
    mfl_survey_free(&build->survey);
}

static int run_build(const struct mfl_args *args, struct mfl_err *err)
{
    if (mfl_name_check("map", args->operands[0], err) < 0)
        return -MFL_EUSAGE;
    struct build build = {args, mfl_map_ref_to(args->operands[0], 0)};
    int rc = read_fit_options(args, &build.options, err);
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
    struct mfl_version parent;
    int rc = read_fit_options(args, &build.options, err);
    if (rc == 0)
        rc = open_database(args, MFL_STORE_WRITE, &build.store, &build.ref, err);
    if (rc == 0)
        rc = mfl_store_load(build.store, &build.ref, &build.parent, &parent, err);
    if (rc == 0) {
        build.ref = parent.ref;
        rc = make_version(&build, err);
    }
    release(&build);
    return rc;
}

/* An update takes all but the first. */
static const struct mfl_option options[] = {
    {"spacing", "M", "Of the map's grid: 0.05 to 0.25 (from the field and the size of the site)"},
    DB_OPTION,
    {"rig", "FILE", "The rig that recorded the logs"},
    {"poses", "FILE", "The trajectory, once for all logs or once for each (LOG.tum)", .repeatable = true},
    {"points", "FILE", "Take x,y,z,bx,by,bz rows in the map frame, in place of logs", .repeatable = true},
    {"rig-out", "FILE", "Write the rig with the calibration that the survey showed", .extensions = ".conf"},
    {"trust-rig", NULL, "Solve for no bias, gain, mounting or clock offset"},
    {"length", "M[,M]", "Over which the fine and the broad part of the field change (from the data)"},
    {"sigma", "UT[,UT]", "The size of those parts (from the data)"},
    {"noise", "UT[,UT]", "The error of 10 cm of readings, and of a whole pass (from the data)"},
    {"note", "TEXT", "Kept with the version"},
    {"no-activate", NULL, "Leave the active version as it is"},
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
               "clocks all come from the survey. It ends with a report of the map's error, each sensor's fit, gaps, "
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
    .options = options + 1,
    .run = run_update,
};

const struct mfl_command_group survey_commands = {
    "Surveys", (const struct mfl_command *const[]){&build_command, &update_command, NULL}};
