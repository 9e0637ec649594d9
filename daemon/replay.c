/* mfld replay: a log through the same estimator that the service runs. */
#include <string.h>

#include "daemon/commands.h"
#include "maps/estimator/estimator.h"
#include "maps/store/store.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/file/log.h"
#include "proto/file/output.h"
#include "proto/file/poses.h"
#include "proto/file/rig.h"
#include "proto/file/units.h"

enum { UNIT_FRAMES = 50 }; /* A log whose readings all have an impossible size for so long is in another unit. */

struct replay {
    struct mfl_rig rig;
    const char *log_path;
    struct mfl_log *log;
    struct mfl_estimator *estimator;
    unsigned empty_aids; /* Their columns are there, but no row so far has held them. */
    size_t frames, stale, gaps, clock_jumps, tracked;
    MFL_ARRAY(double) first_sizes_ut;
    enum mfl_reason last_reason;
};

static int read_tuning(const struct mfl_args *args, struct mfl_tuning *tuning, struct mfl_err *err)
{
    static const char *const keys[][2] = {
        {"estimator", "estimator"},         {"seed", "seed"},
        {"idf-samples", "idf_samples"},     {"idf-lambda", "idf_lambda"},
        {"idf-outlier", "idf_outlier"},     {"idf-acceleration", "idf_acceleration"},
        {"idf-turn-rate", "idf_turn_rate"}, {"alert-limit", "alert_limit_m"},
    };
    *tuning = mfl_tuning_default();
    for (size_t i = 0; i < COUNT(keys); i++) {
        const char *value = mfl_arg(args, keys[i][0]);
        if (value && mfl_tuning_set(tuning, keys[i][1], value, err) < 0)
            return mfl_fail_within(err, -MFL_EUSAGE, "--%s", keys[i][0]);
    }
    return 0;
}

static int set_up(struct replay *replay, const struct mfl_args *args, struct mfl_err *err)
{
    const char *init = mfl_arg(args, "init");
    unsigned aids = (mfl_arg(args, "odometry") ? MFL_LOG_ODOMETRY : 0) | (mfl_arg(args, "imu") ? MFL_LOG_IMU : 0);
    struct mfl_tuning tuning;
    struct mfl_hint hint = {0};
    struct mfl_map *map;
    if (init && mfl_parse_typed_pose(init, &hint.body, err) < 0)
        return mfl_fail_within(err, -MFL_EUSAGE, "--init");
    int status = read_tuning(args, &tuning, err);
    if (status == 0)
        status = mfl_rig_read(mfl_arg(args, "rig"), &replay->rig, err);
    if (status == 0)
        status = mfl_log_open(replay->log_path, &replay->rig, aids, &replay->log, err);
    if (status == 0)
        status = mfl_store_load_from(mfl_arg(args, "db"), mfl_arg(args, "map"), &map, NULL, err);
    if (status != 0)
        return status;
    mfl_log_warn_of_absent_aids(replay->log);
    replay->empty_aids = mfl_log_aids(replay->log);
    replay->estimator = mfl_estimator_create(&replay->rig, &tuning, NULL);
    mfl_estimator_use_map(replay->estimator, map, false);
    mfl_map_release(&map);
    status = init ? mfl_estimator_set_pose(replay->estimator, &hint, err) : 0;
    return status < 0 ? mfl_fail_within(err, status, "--init") : 0;
}

static void note_sizes(struct replay *replay, const struct mfl_frame *frame)
{
    for (size_t i = 0; i < replay->rig.sensor_count; i++)
        if (mfl_frame_has(frame, i) && vec3_norm(frame->readings[i]) > 0)
            *MFL_PUSH(&replay->first_sizes_ut) = mfl_rig_reading_size_ut(&replay->rig, i, frame->readings[i]);
}

static int check_unit(struct replay *replay, struct mfl_err *err)
{
    size_t count = replay->first_sizes_ut.count;
    for (size_t i = 0; i < count; i++)
        if (mfl_check_field_size(replay->first_sizes_ut.items[i], replay->rig.ut_per_unit, err) == 0)
            return 0;
    int status = count ? mfl_check_rig_unit(&replay->rig, mfl_median(replay->first_sizes_ut.items, count), err) : 0;
    return status < 0 ? mfl_fail_within(err, status, "%s", replay->log_path) : 0;
}

static int estimate(struct replay *replay, FILE *stream, enum mfl_poses_form form, struct mfl_err *err)
{
    struct mfl_frame frame;
    struct mfl_pose pose;
    int status;
    mfl_poses_write_header(stream, form);
    while ((status = mfl_log_next(replay->log, &frame, err)) > 0) {
        enum mfl_step step = mfl_estimator_step_and_search(replay->estimator, &frame, &pose);
        mfl_poses_write_row(stream, form, &pose);
        replay->empty_aids &= ~mfl_log_aids_of(&frame);
        replay->stale += step == MFL_STEP_STALE;
        replay->gaps += step == MFL_STEP_GAP;
        replay->clock_jumps += step == MFL_STEP_CLOCK_JUMP;
        if (replay->frames < UNIT_FRAMES)
            note_sizes(replay, &frame);
        replay->tracked += pose.state == MFL_TRACKING;
        replay->last_reason = pose.reason;
        if (++replay->frames == UNIT_FRAMES && (status = check_unit(replay, err)) < 0)
            return status;
    }
    return status < 0 ? status : check_unit(replay, err);
}

static const char *advice_for(enum mfl_reason reason)
{
    switch (reason) {
    case MFL_REASON_NO_READINGS:
        return "no sensor gave a usable reading";
    case MFL_REASON_BAD_CLOCK:
        return "check the log's times and their unit";
    case MFL_REASON_UNCONFIRMED:
    case MFL_REASON_AMBIGUOUS:
    case MFL_REASON_UNCERTAIN:
        return "the drive may be too short, or the field too even; try a longer one, --odometry or --init";
    default:
        return "check that the log was made on this map and with this rig";
    }
}

/* The poses are a true account all the same, so none of this is a failure. */
static void warn_of_trouble(const struct replay *replay)
{
    if (replay->stale + replay->gaps + replay->clock_jumps > 0)
        mfl_warn("%s: of %zu frames, %zu were repeated or out of order, %zu came after a gap and %zu after a step of "
                 "the clock",
                 replay->log_path, replay->frames, replay->stale, replay->gaps, replay->clock_jumps);
    if (replay->empty_aids & MFL_LOG_ODOMETRY)
        mfl_warn("%s: no row has both odom_v and odom_w, so there was no odometry", replay->log_path);
    if (replay->empty_aids & MFL_LOG_GYRO)
        mfl_warn("%s: no row has all of gyro_x, gyro_y and gyro_z, so there was no IMU", replay->log_path);
    if (replay->tracked == 0)
        mfl_warn("%s: the robot was never found: none of %zu frames is tracking, and the last says %s; %s",
                 replay->log_path, replay->frames, mfl_reason_name(replay->last_reason),
                 advice_for(replay->last_reason));
}

static int run_replay(const struct mfl_args *args, struct mfl_err *err)
{
    const char *output_path = mfl_arg(args, "output") ? mfl_arg(args, "output") : "-";
    struct replay replay = {.log_path = args->operands[0]};
    struct mfl_output output = {0};
    int status = set_up(&replay, args, err);
    if (status == 0)
        status = mfl_output_open(&output, output_path, err);
    if (status == 0)
        status = estimate(&replay, output.stream, mfl_poses_form_of(output_path), err);
    if (status == 0)
        status = mfl_output_commit(&output, err);
    if (status == 0)
        warn_of_trouble(&replay);
    mfl_output_discard(&output);
    mfl_estimator_destroy(&replay.estimator);
    mfl_log_close(&replay.log);
    free(replay.first_sizes_ut.items);
    return status;
}

const struct mfl_command replay_command = {
    .name = "replay",
    .operands = "LOG.csv",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Estimate the poses of a recorded log",
    .details = "Writes one row for each frame, using only that frame and earlier ones. The same command gives the "
               "same poses on the same build and processor.",
    .example = "mfld replay --db maps.db --map lab --rig rig.conf drive.csv -o poses.csv",
    .options =
        (const struct mfl_option[]){
            {"db", "FILE", "The map database", .required = true},
            {"map", "NAME[@VERSION]", "The map; by default its active version", .required = true},
            {"rig", "FILE", "The robot's sensors", .required = true},
            {"output", "FILE", "Where the poses go: CSV, or TUM for NAME.tum; by default stdout", 'o',
             .extensions = MFL_POSES_EXTENSIONS},
            {"init", "POSE", "Start from X,Y,YAW_DEG or X,Y,Z,QX,QY,QZ,QW instead of searching"},
            {"odometry", NULL, "Use the log's odom_v and odom_w, and odom_vy if it has one"},
            {"imu", NULL, "Use the log's gyro_x, gyro_y and gyro_z, and accel_x to accel_z if it has them"},
            {"alert-limit", "M", "Say tracking only while bound_m is within this; by default 0.5"},
            {"estimator", "NAME", "default, or idf for the paper's Algorithm 1"},
            {"seed", "N", "idf: starts the sampling"},
            {"idf-samples", "K", "idf: samples for each frame; by default 256"},
            {"idf-lambda", "UT2", "idf: the temperature of the weights"},
            {"idf-outlier", "UT", "idf: the misfit c at which a sensor counts as an outlier"},
            {"idf-acceleration", "M/S2", "idf: the spread of the sampled accelerations"},
            {"idf-turn-rate", "RAD/S", "idf: the spread of the sampled turn rates"},
            {0},
        },
    .run = run_replay,
};
