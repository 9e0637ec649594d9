#include "client/mflctl/commands.h"

#include "maps/fit/fit.h"
#include "maps/store/store.h"
#include "proto/file/rig.h"

static int build(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_survey survey = {0};
    struct mfl_map *map = NULL;
    struct mfl_store *store = NULL;
    const char *rig = mfl_arg(args, "rig"), *points = mfl_arg(args, "points"), *rig_out = mfl_arg(args, "rig-out");
    if (!rig == !points)
        return mfl_fail(err, -MFL_EUSAGE, "give either --rig with logs, or --points");
    int status = rig ? mfl_rig_read(rig, &survey.rig, err) : mfl_survey_add_points(&survey, points, err);
    for (size_t i = 1; rig && !status && i < args->operand_count; i++) {
        char *poses = mfl_trajectory_path_for(args->operands[i]);
        status = mfl_survey_add_log(&survey, args->operands[i], poses, err);
        free(poses);
    }
    if (!status)
        status = mfl_fit(&survey, &map, err);
    if (!status)
        status = mfl_store_open(mfl_arg(args, "db"), MFL_STORE_CREATE, &store, err);
    if (!status)
        status = mfl_store_save(store, args->operands[0], map, NULL, NULL, err);
    if (!status && rig && rig_out)
        status = mfl_rig_update(rig, rig_out, &survey.rig, err);
    mfl_store_close(&store);
    mfl_map_release(&map);
    mfl_survey_free(&survey);
    return status;
}

static const struct mfl_option options[] = {
    {"db", "FILE", "The map database", .required = true},
    {"rig", "FILE", "The rig that recorded the logs"},
    {"rig-out", "FILE", "Write the rig with the calibration that the survey showed"},
    {"points", "FILE", "Build from x,y,z,bx,by,bz rows, not from logs"},
    {0},
};

static const struct mfl_command build_command = {"map build",
                                                 "NAME [LOG.csv...]",
                                                 1,
                                                 SIZE_MAX,
                                                 "Build a map from a survey",
                                                 NULL,
                                                 "mflctl map build lab --db maps.db --rig rig.conf survey.csv",
                                                 options,
                                                 build};

const struct mfl_command_group survey_commands = {"Surveys", (const struct mfl_command *const[]){&build_command, NULL}};
