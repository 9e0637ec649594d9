/* Follows one log with one method. Prints a line of JSON with the shipped parameters, the time taken and the names of
 * some columns, and then those columns for each frame as floats. */
#include <limits.h>
#include <string.h>

#include "client/mflctl/eval/evaluation.h"
#include "maps/store/store.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/cli/cli.h"
#include "proto/file/log.h"
#include "proto/file/rig.h"
#include "tests/bench/accuracy/baselines/baseline.h"

static const struct contender {
    const char *name;
    const struct mfl_method_table *table;
    bool needs_odometry;
} contenders[] = {
    {"default", &mfl_tracker_method},      {"idf", &mfl_idf_method},
    {"descriptor", &descriptor_method},    {"ekf", &ekf_method, true},
    {"particles", &particle_method, true}, {"dtw", &dtw_method, true},
};

struct trial {
    const struct contender *contender;
    unsigned aids;
    bool cold;
    struct mfl_tuning tuning;
    struct mfl_parameters parameters;
    struct mfl_rig rig;
    struct mfl_map *map;
    struct mfl_trajectory truth;
    MFL_ARRAY(struct mfl_frame) frames;
    struct mfl_pose *poses;
    long searches_left;
    double following_s, searching_s; /* Processor time. */
};

static const struct mfl_args *command_line;

static bool find_setting(const char *name, double *out)
{
    size_t length = strlen(name);
    const char *setting;
    for (size_t i = 0; (setting = mfl_arg_nth(command_line, "set", i)); i++)
        if (strncmp(setting, name, length) == 0 && setting[length] == '=' &&
            mfl_parse_number(setting + length + 1, out))
            return true;
    return false;
}

double baseline_setting(const char *name)
{
    double value;
    if (find_setting(name, &value))
        return value;
    mfl_warn("this method needs --set %s=NUMBER", name);
    exit(2);
}

static int read_frames(struct trial *trial, const char *path, struct mfl_err *err)
{
    struct mfl_log *log = NULL;
    struct mfl_frame frame;
    int status = mfl_log_open(path, &trial->rig, trial->aids, &log, err);
    if (status == 0 && (trial->aids & ~mfl_log_aids(log)))
        status = mfl_fail(err, -EINVAL, "%s lacks an aid that is asked for", path);
    while (status >= 0 && (status = mfl_log_next(log, &frame, err)) > 0)
        *MFL_PUSH(&trial->frames) = frame;
    mfl_log_close(&log);
    return status;
}

static int read_options(struct trial *trial, const struct mfl_args *args, struct mfl_err *err)
{
    for (size_t i = 0; i < COUNT(contenders); i++)
        if (strcmp(contenders[i].name, args->operands[0]) == 0)
            trial->contender = &contenders[i];
    if (!trial->contender)
        return mfl_fail(err, -MFL_EUSAGE, "there is no method '%s'", args->operands[0]);
    trial->aids = (trial->contender->needs_odometry || mfl_arg(args, "odometry") ? MFL_LOG_ODOMETRY : 0U) |
                  (mfl_arg(args, "gyro") ? MFL_LOG_GYRO : 0U) | (mfl_arg(args, "imu") ? MFL_LOG_IMU : 0U);
    trial->cold = mfl_arg(args, "cold");
    trial->tuning = mfl_tuning_default();
    mfl_parameters_default(&trial->parameters);
    for (const struct mfl_parameter *each = mfl_parameter_table; each->name; each++)
        find_setting(each->name, (double *)((char *)&trial->parameters + each->offset));
    int status = mfl_arg_number(args, "alert-limit", 0.01, 100, &trial->tuning.alert_limit_m, err);
    return status < 0 ? status : mfl_arg_integer(args, "searches", 0, INT_MAX, &trial->searches_left, err);
}

static int load(struct trial *trial, const struct mfl_args *args, struct mfl_err *err)
{
    char *truth_path = mfl_trajectory_path_for(args->operands[1]);
    int status = mfl_trajectory_read(truth_path, &trial->truth, err);
    free(truth_path);
    if (status == 0)
        status = mfl_rig_read(mfl_arg(args, "rig"), &trial->rig, err);
    if (status == 0)
        status = mfl_store_load_from(mfl_arg(args, "db"), mfl_arg(args, "map"), &trial->map, NULL, err);
    return status < 0 ? status : read_frames(trial, args->operands[1], err);
}

static void follow(struct trial *trial)
{
    struct mfl_estimator *estimator =
        mfl_estimator_create_with(trial->contender->table, &trial->rig, &trial->tuning, &trial->parameters, NULL);
    mfl_estimator_use_map(estimator, trial->map, false);
    /* A drive may begin where a careless survey left no map. Its pose is then refused, as a user's would be. */
    if (!trial->cold)
        mfl_estimator_set_pose(estimator, &(struct mfl_hint){trial->truth.items[0].body}, &(struct mfl_err){0});
    trial->poses = mfl_alloc(trial->frames.count, sizeof *trial->poses);
    memset(trial->poses, 1, trial->frames.count * sizeof *trial->poses); /* Keeps page faults out of the timing. */

    double started_s = mfl_clock_s(CLOCK_THREAD_CPUTIME_ID);
    for (size_t i = 0; i < trial->frames.count; i++) {
        mfl_estimator_step(estimator, &trial->frames.items[i], &trial->poses[i]);
        struct mfl_search *search = trial->searches_left ? mfl_estimator_take_search(estimator) : NULL;
        if (search) {
            trial->searches_left--;
            trial->searching_s -= mfl_clock_s(CLOCK_THREAD_CPUTIME_ID);
            mfl_search_run(search, NULL);
            mfl_estimator_finish_search(estimator, &search);
            trial->searching_s += mfl_clock_s(CLOCK_THREAD_CPUTIME_ID);
        }
    }
    trial->following_s = mfl_clock_s(CLOCK_THREAD_CPUTIME_ID) - started_s - trial->searching_s;
    mfl_estimator_destroy(&estimator);
}

/* A frame with no estimate counts with the last one, so that giving up does not pay. */
static void report(const struct trial *trial)
{
    double us_per_frame = 1e6 / (double)trial->frames.count;
    printf("{\"parameters\": {");
    for (const struct mfl_parameter *each = mfl_parameter_table; each->name; each++)
        printf("\"%s\": %.17g%s", each->name, each->value, each[1].name ? ", " : "}, ");
    printf("\"following_us\": %g, \"searching_us\": %g, \"columns\": [\"elapsed_s\", \"step_m\", \"state\", "
           "\"error_m\", \"level_m\", \"heading_deg\", \"speed_mps\", \"bound_m\", \"sigmas\"]}\n",
           trial->following_s * us_per_frame, trial->searching_s * us_per_frame);
    struct mfl_evaluation evaluation = {0};
    struct mfl_pose held = {.has_estimate = !trial->cold, .body = trial->truth.items[0].body};
    for (size_t i = 0; i < trial->frames.count; i++) {
        const struct mfl_pose *pose = &trial->poses[i];
        if (pose->has_estimate)
            held = *pose;
        held.t_s = pose->t_s;
        mfl_evaluation_add(&evaluation, &trial->truth, &held);
        const struct mfl_pose_error *now = &evaluation.items[i], *last = i ? now - 1 : now;
        float row[] = {
            (float)(now->t_s - last->t_s),
            (float)vec3_distance(now->true_position_m, last->true_position_m),
            (float)pose->state,
            (float)now->error_m,
            (float)now->horizontal_error_m,
            (float)now->heading_error_deg,
            (float)(now->speed_mps - now->true_speed_mps),
            pose->has_estimate ? (float)pose->bound_m : NAN,
            (float)now->mahalanobis,
        };
        fwrite(row, sizeof row, 1, stdout);
    }
    free(evaluation.items);
}

static int run(const struct mfl_args *args, struct mfl_err *err)
{
    command_line = args;
    struct trial trial = {.searches_left = LONG_MAX};
    int status = read_options(&trial, args, err);
    if (status == 0)
        status = load(&trial, args, err);
    if (status == 0) {
        follow(&trial);
        report(&trial);
    }
    free(trial.poses);
    free(trial.frames.items);
    mfl_trajectory_free(&trial.truth);
    mfl_map_release(&trial.map);
    return status;
}

static const struct mfl_command command = {
    .name = "",
    .operands = "METHOD LOG.csv",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Follow a log with one method, and compare with LOG.tum",
    .example = "trial default run1.csv --db maps.db --map site --rig rig.conf",
    .options =
        (const struct mfl_option[]){
            {"db", "FILE", "The database of maps", .required = true},
            {"map", "NAME", "The map", .required = true},
            {"rig", "FILE", "The rig", .required = true},
            {"odometry", NULL, "Use the log's odometry"},
            {"gyro", NULL, "Use its gyroscope"},
            {"imu", NULL, "Use its gyroscope and its accelerometer"},
            {"cold", NULL, "Start with no pose, not with the true one"},
            {"alert-limit", "M", "The widest bound that is called tracking"},
            {"set", "NAME=NUMBER", "A parameter of the estimator, or a setting of a baseline", .repeatable = true},
            {"searches", "N", "Allow only this many global searches"},
            {0},
        },
    .run = run,
};

int main(int argc, char **argv)
{
    const struct mfl_command_group group = {"Commands", (const struct mfl_command *const[]){&command, NULL}};
    const struct mfl_program program = {"trial", command.summary,
                                        (const struct mfl_command_group *const[]){&group, NULL}};
    return mfl_cli_main(&program, argc, argv);
}
