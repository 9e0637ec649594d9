#include "client/mflctl/commands.h"

#include <string.h>

#include "client/mflctl/eval/evaluation.h"
#include "client/mflctl/show.h"
#include "maps/store/store.h"

static void show_metrics(const struct mfl_args *args, const struct mfl_evaluation *evaluation)
{
    struct mfl_metrics metrics = mfl_metrics_of(evaluation);
    if (mfl_arg(args, "json")) {
        json_auto_t *json = mfl_metrics_json(&metrics);
        print_json(json);
    } else {
        mfl_metrics_print(stdout, &metrics);
    }
}

static int load_backdrop(const struct mfl_args *args, struct mfl_map **map, struct mfl_err *err)
{
    const char *db = mfl_arg(args, "db"), *name = mfl_arg(args, "map");
    if (!db != !name)
        return mfl_fail(err, -MFL_EUSAGE, "--db and --map go together");
    if (!mfl_arg(args, "plot") && (db || mfl_arg(args, "title")))
        return mfl_fail(err, -MFL_EUSAGE, "--db, --map and --title are for the picture, so they need --plot");
    return db ? mfl_store_load_from(db, name, map, NULL, err) : 0;
}

static int run_eval(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_trajectory truth = {0};
    struct mfl_evaluation evaluation = {0};
    struct mfl_map *map = NULL;
    const char *plot = mfl_arg(args, "plot"), *title = mfl_arg(args, "title");
    int rc = load_backdrop(args, &map, err);
    if (rc == 0)
        rc = mfl_trajectory_read(args->operands[1], &truth, err);
    if (rc == 0)
        rc = mfl_evaluation_read(&evaluation, &truth, args->operands[0], err);
    if (rc == 0 && plot)
        rc = mfl_evaluation_plot(&evaluation, map, title ? title : basename(args->operands[0]), plot, err);
    if (rc == 0 && (!plot || strcmp(plot, "-") != 0))
        show_metrics(args, &evaluation);
    mfl_map_release(&map);
    mfl_trajectory_free(&truth);
    free(evaluation.items);
    return rc;
}

static const struct mfl_command eval_command = {
    .name = "eval",
    .operands = "POSES TRUTH.tum",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Measure poses against the true trajectory",
    .details = "POSES is CSV or TUM. The truth is interpolated to each pose's time and nothing is aligned, so both "
               "must share the map's frame and one clock. Errors cover every pose that has an estimate, whatever its "
               "state.",
    .example = "mflctl eval poses.csv run1.tum --plot run1.png --db maps.db --map hall",
    .options =
        (const struct mfl_option[]){
            JSON_OPTION,
            {"plot", "FILE.png", "Draw the paths, the error against the claimed uncertainty, the states and the speed",
             .extensions = ".png"},
            {"db", "FILE", "With --map: the database"},
            {"map", "NAME[@VERSION]", "The map to draw under the paths"},
            {"title", "TEXT", "Of the picture"},
            {0},
        },
    .run = run_eval,
};

const struct mfl_command_group eval_commands = {"Results", (const struct mfl_command *const[]){&eval_command, NULL}};
