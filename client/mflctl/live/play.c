#include "client/mflctl/commands.h"
#include "client/mflctl/live/playback.h"
#include "client/mflctl/live/poses.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"
#include "proto/base/interrupt.h"
#include "proto/file/rig.h"

/* The robot whose driver is stood in for. The strings belong to the arguments or the configuration. */
struct source {
    const char *robot, *rig_path, *input;
};

static int fill_from_config(struct source *source, const struct mfl_config *config, struct mfl_err *err)
{
    if (!source->robot && config->robot_count != 1)
        return mfl_fail(err, -MFL_EUSAGE, "%s has %zu robots; name one with --robot", config->path,
                        config->robot_count);
    const struct mfl_robot_config *robot = source->robot ? mfl_config_robot(config, source->robot) : config->robots;
    if (!robot)
        return mfl_fail(err, -ENOENT, "%s has no robot '%s'", config->path, source->robot);
    if (!source->input && robot->serial_device)
        return mfl_fail(err, -EINVAL, "robot %s reads a serial port; give it an ipc:// or tcp:// input to play to it",
                        robot->name);
    source->robot = robot->name;
    source->rig_path = source->rig_path ? source->rig_path : robot->rig_path;
    source->input = source->input ? source->input : robot->input;
    return 0;
}

static int find_source(const struct mfl_args *args, struct mfl_config **config, struct source *source,
                       struct mfl_err *err)
{
    const char *path = mfl_arg(args, "config");
    *source = (struct source){mfl_arg(args, "robot"), mfl_arg(args, "rig"), mfl_arg(args, "input")};
    if (path) {
        int status = mfl_config_read(path, config, err);
        return status < 0 ? status : fill_from_config(source, *config, err);
    }
    if (!source->robot || !source->rig_path || !source->input)
        return mfl_fail(err, -MFL_EUSAGE, "give the daemon's --config, or else --robot, --rig and --input");
    return mfl_name_check("robot", source->robot, err) < 0 ? -MFL_EUSAGE : 0;
}

static int read_speed(const struct mfl_args *args, double *speed, struct mfl_err *err)
{
    const char *text = mfl_arg(args, "speed");
    *speed = text && strcmp(text, "max") == 0 ? INFINITY : 1;
    if (!isinf(*speed) && mfl_arg_number(args, "speed", 0.001, 1e6, speed, err) < 0)
        return mfl_fail(err, -MFL_EUSAGE, "--speed must be max or a number from 0.001 up, not '%s'", text);
    return 0;
}

static int open_log(const struct mfl_args *args, const char *rig_path, struct playback *playback, struct mfl_err *err)
{
    struct mfl_rig rig;
    unsigned aids = (mfl_arg(args, "odometry") ? MFL_LOG_ODOMETRY : 0) | (mfl_arg(args, "imu") ? MFL_LOG_IMU : 0);
    int status = mfl_rig_read(rig_path, &rig, err);
    if (status < 0 || (status = mfl_log_open(args->operands[0], &rig, aids, &playback->log, err)) < 0)
        return status;
    playback->sensor_count = rig.sensor_count;
    mfl_log_warn_of_absent_aids(playback->log);
    return 0;
}

/* A daemon may connect to localhost, which ZeroMQ cannot bind by that name. */
static int open_feed(struct mfl_feed *feed, const char *input, const struct mfl_security *security, struct mfl_err *err)
{
    static const char by_name[] = "tcp://localhost:";
    bool named = strncmp(input, by_name, strlen(by_name)) == 0;
    char *endpoint = named ? mfl_format("tcp://127.0.0.1:%s", input + strlen(by_name)) : mfl_strdup(input);
    int status = mfl_feed_open(feed, endpoint, security, err);
    free(endpoint);
    return status == -EADDRINUSE ? mfl_fail_within(err, status, "stop the sensors' driver first") : status;
}

static void keep_pose(void *file, const struct mfl_pose_message *message)
{
    pose_file_add(file, &message->pose);
}

static int play(const struct mfl_args *args, const char *input, struct remote *remote, struct playback *playback,
                struct mfl_err *err)
{
    const char *output = mfl_arg(args, "output");
    bool follows = output || mfl_arg(args, "publish") || mfl_arg(args, "config");
    struct mfl_feed feed = {0};
    struct pose_file file = {0};
    int status = follows ? remote_open(remote, MFL_LINK_BUS, args, err) : remote_init(remote, args, err);
    mfl_interrupt_catch();
    if (status == 0)
        status = pose_file_open(&file, output, err);
    if (status == 0)
        status = open_feed(&feed, input, &remote->security, err);
    if (status == 0) {
        struct playback wired = *playback;
        wired.feed = &feed;
        wired.poses = follows ? &remote->link : NULL;
        wired.context = &file;
        wired.timeout_s = remote->timeout_s;
        status = playback_run(&wired, err);
        remote->reply =
            json_pack("{sb ss sI so sf sf}", "ok", true, "robot", wired.robot, "frames", (json_int_t)wired.frame_count,
                      "poses", follows ? json_integer((json_int_t)wired.pose_count) : json_null(), "log_s", wired.log_s,
                      "elapsed_s", wired.elapsed_s);
    }
    mfl_feed_close(&feed);
    return pose_file_close(&file, status, err);
}

static void show_played(const json_t *summary)
{
    double frames = json_number_at(summary, "frames"), poses = json_number_at(summary, "poses");
    fprintf(stderr, "Played %.0f frames, %.1f s of the log, in %.1f s.\n", frames, json_number_at(summary, "log_s"),
            json_number_at(summary, "elapsed_s"));
    if (poses < frames)
        mfl_warn("%.0f frames got no pose; --speed max goes only as fast as the daemon", frames - poses);
}

static int run_play(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_config *config = NULL;
    struct source source;
    struct remote remote = {0};
    struct playback playback = {.on_pose = keep_pose};
    const char *output = mfl_arg(args, "output");
    if (output && strcmp(output, "-") == 0 && mfl_arg(args, "json"))
        return mfl_fail(err, -MFL_EUSAGE, "--json and the poses cannot both go to stdout");
    int status = read_speed(args, &playback.speed, err);
    if (status == 0)
        status = find_source(args, &config, &source, err);
    if (status == 0)
        status = open_log(args, source.rig_path, &playback, err);
    if (status == 0) {
        playback.robot = source.robot;
        status = play(args, source.input, &remote, &playback, err);
    }
    mfl_log_close(&playback.log);
    mfl_config_free(&config);
    return remote_finish(&remote, args, status, show_played, err);
}

const struct mfl_command play_command = {
    .name = "play",
    .operands = "LOG",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Send a log to a running daemon, as its sensors would",
    .details = "Binds the robot's input, waits for the daemon to connect, and sends the frames with their own times. "
               "With --config, --publish or --output it also follows the poses: it ends when the last has come, and "
               "--speed max then goes exactly as fast as the daemon, so that no frame is dropped.",
    .example = "mflctl play -c mfld.conf run1.csv --speed max -o poses.csv",
    .options =
        (const struct mfl_option[]){
            {"speed", "FACTOR", "A multiple of the log's own pace, or max (default: 1)"},
            {"odometry", NULL, "Also send the log's odometry"},
            {"imu", NULL, "Also send the log's gyroscope and accelerometer"},
            {"output", "FILE", "Keep the poses as CSV, or as TUM if the name ends in .tum", 'o',
             .extensions = MFL_POSES_EXTENSIONS},
            ROBOT_OPTION,
            {"rig", "FILE", "The robot's rig (default: as configured)"},
            {"input", "ENDPOINT", "The robot's input, to bind (default: as configured)"},
            {"authorized-keys", "FILE", "The keys of the daemons that may connect to a TCP input"},
            BUS_OPTIONS,
            {0},
        },
    .run = run_play,
};
