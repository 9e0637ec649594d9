#include "client/mflctl/commands.h"

#include "client/mflctl/eval/evaluation.h"
#include "client/mflctl/json.h"
#include "proto/base/memory.h"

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

static int run_eval(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_trajectory truth = {0};
    struct mfl_evaluation evaluation = {0};
    int rc = mfl_trajectory_read(args->operands[1], &truth, err);
    if (rc == 0)
        rc = mfl_evaluation_read(&evaluation, &truth, args->operands[0], err);
    if (rc == 0)
        show_metrics(args, &evaluation);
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
    .example = "mflctl eval poses.csv run1.tum",
    .options = (const struct mfl_option[]){{"json", NULL, "Print JSON"}, {0}},
    .run = run_eval,
};

const struct mfl_command_group eval_commands = {"Results", (const struct mfl_command *const[]){&eval_command, NULL}};
