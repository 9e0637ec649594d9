/* Stands in for the drivers of robots r0, r1, ... and for the reader of their poses, and times one against the other.
 * Each robot drives the log from its own place in it, turning back at either end. */
#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"
#include "proto/base/clock.h"
#include "proto/cli/cli.h"
#include "proto/file/log.h"
#include "proto/file/rig.h"
#include "tests/bench/fleet/delays.h"

#define FRAME_S 0.01 /* On the frames' own clock, however fast they are sent. */
#define REMEMBERED_FRAMES 1024
#define PATIENCE_S 30
#define LAST_ANSWER_S 3

struct robot {
    char name[16];
    long sent, answers, next_unanswered;
    double sent_s[REMEMBERED_FRAMES];
};

struct load {
    long robot_count, stride, first_frame, frames_each, window;
    double rate_hz, warm_up_s, seconds;
    struct mfl_rig rig;
    MFL_ARRAY(struct mfl_frame) log;
    struct mfl_feed feed;
    struct mfl_link answers;
    struct robot *robots;

    double start_s, last_answer_s, worst_lag_s;
    long sent, answered, tracking, robots_waiting;
    struct delays delays;
};

static int read_log(struct load *load, const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_log *log = NULL;
    struct mfl_frame frame;
    int status = mfl_rig_read(args->operands[0], &load->rig, err);
    if (status == 0)
        status = mfl_log_open(args->operands[1], &load->rig, false, &log, err);
    while (status >= 0 && (status = mfl_log_next(log, &frame, err)) > 0)
        *MFL_PUSH(&load->log) = frame;
    mfl_log_close(&log);
    return status;
}

static int send_next(struct load *load, struct robot *robot, struct mfl_err *err)
{
    long number = load->first_frame + robot->sent, length = (long)load->log.count;
    long place = ((robot - load->robots) * load->stride + number) % (2 * length);
    struct mfl_frame *frame = &load->log.items[place < length ? place : 2 * length - 1 - place];
    frame->t_s = (double)number * FRAME_S;
    load->robots_waiting += robot->next_unanswered == robot->sent;
    load->sent++;
    robot->sent_s[robot->sent++ % REMEMBERED_FRAMES] = mfl_monotonic_s();
    return mfl_feed_send_frame(&load->feed, robot->name, frame, load->rig.sensor_count, err);
}

static bool may_send(const struct load *load, const struct robot *robot)
{
    return robot->sent < load->frames_each && mfl_monotonic_s() < load->start_s + load->seconds;
}

/* An answer is a pose or, from the bare relay, the frame itself. */
static int take_answer(struct load *load, const struct mfl_message *message, struct mfl_err *err)
{
    struct mfl_pose_message pose = {0};
    struct mfl_frame frame;
    size_t sensors;
    bool is_pose = message->kind == MFL_TOPIC_POSE;
    int status = is_pose ? mfl_pose_decode(message->payload, &pose, err)
                         : mfl_mag_decode(message->payload, &frame, &sensors, err);
    long index = strtol(message->robot + 1, NULL, 10);
    if (status < 0 || index >= load->robot_count)
        return status;
    struct robot *robot = &load->robots[index];
    long number = lround((is_pose ? pose.pose.t_s : frame.t_s) / FRAME_S) - load->first_frame;
    if (number < robot->next_unanswered || number >= robot->sent || robot->sent - number > REMEMBERED_FRAMES)
        return mfl_fail(err, -EPROTO, "%s: an answer to frame %ld came out of turn or very late", robot->name, number);

    load->last_answer_s = mfl_monotonic_s();
    double sent_s = robot->sent_s[number % REMEMBERED_FRAMES];
    if (sent_s >= load->start_s + load->warm_up_s)
        delays_add(&load->delays, load->last_answer_s - sent_s);
    load->answered++;
    load->tracking += pose.pose.state == MFL_TRACKING;
    robot->answers++;
    robot->next_unanswered = number + 1;
    load->robots_waiting -= robot->next_unanswered == robot->sent;
    while (status == 0 && robot->sent - robot->next_unanswered < load->window && may_send(load, robot))
        status = send_next(load, robot, err);
    return status;
}

/* Returns 1 if one came in time. */
static int await_answer(struct load *load, double timeout_s, struct mfl_err *err)
{
    struct mfl_message message;
    if (mfl_link_next(&load->answers, timeout_s, &message, err) < 0)
        return 0;
    int status = take_answer(load, &message, err);
    return status < 0 ? status : 1;
}

/* The robots take turns, evenly spaced. */
static int send_at_rate(struct load *load, struct mfl_err *err)
{
    double spacing_s = 1 / (load->rate_hz * (double)load->robot_count);
    long total = lround(fmin(load->seconds / spacing_s, (double)load->frames_each * (double)load->robot_count));
    int status = 0;
    while (status >= 0 && load->sent < total) {
        double lag_s = mfl_monotonic_s() - (load->start_s + (double)load->sent * spacing_s);
        load->worst_lag_s = fmax(load->worst_lag_s, lag_s);
        status = lag_s >= 0 ? send_next(load, &load->robots[load->sent % load->robot_count], err)
                            : await_answer(load, -lag_s, err);
        if (status >= 0 && lag_s >= 0 && load->sent % 32 == 0) /* Even when behind, keep reading. */
            while ((status = await_answer(load, 0, err)) > 0)
                continue;
    }
    return status;
}

static int drive(struct load *load, struct mfl_err *err)
{
    int status = 0;
    load->start_s = mfl_monotonic_s();
    if (load->rate_hz > 0)
        status = send_at_rate(load, err);
    for (long i = 0; status >= 0 && i < load->window * load->robot_count; i++)
        status = send_next(load, &load->robots[i % load->robot_count], err);
    while (status >= 0 && load->robots_waiting > 0)
        if ((status = await_answer(load, load->window ? PATIENCE_S : LAST_ANSWER_S, err)) == 0)
            break;
    return MFL_MIN(status, 0);
}

static int connect_all(struct load *load, const struct mfl_args *args, struct mfl_err *err)
{
    int status = mfl_link_open(&load->answers, MFL_LINK_BUS, args->operands[3], NULL, PATIENCE_S, err);
    if (status < 0)
        return status;
    mfl_socket_subscribe(&load->answers.socket, MFL_TOPIC_POSE, NULL);
    mfl_socket_subscribe(&load->answers.socket, MFL_TOPIC_MAG, NULL);
    if ((status = mfl_feed_open(&load->feed, args->operands[2], NULL, err)) == 0)
        mfl_feed_make_lossless(&load->feed, PATIENCE_S);
    for (long i = 0; status == 0 && i < load->robot_count; i++) {
        snprintf(load->robots[i].name, sizeof load->robots[i].name, "r%d", (int)i);
        status = mfl_feed_wait(&load->feed, MFL_TOPIC_MAG, load->robots[i].name, PATIENCE_S, err);
    }
    return status;
}

static void report(const struct load *load)
{
    long fewest = LONG_MAX, most = 0;
    for (long i = 0; i < load->robot_count; i++) {
        fewest = MFL_MIN(fewest, load->robots[i].answers);
        most = MFL_MAX(most, load->robots[i].answers);
    }
    printf("{\"sent\": %ld, \"answered\": %ld, \"tracking\": %ld, \"fewest_answers\": %ld, \"most_answers\": %ld, "
           "\"robots_left_waiting\": %ld, \"elapsed_s\": %g, \"worst_lag_s\": %g, \"median_s\": %g, \"p99_s\": %g, "
           "\"worst_s\": %g, \"cpu_s\": %g}\n",
           load->sent, load->answered, load->tracking, fewest, most, load->robots_waiting,
           load->last_answer_s - load->start_s, load->worst_lag_s, delays_quantile_s(&load->delays, 0.5),
           delays_quantile_s(&load->delays, 0.99), delays_quantile_s(&load->delays, 1),
           mfl_clock_s(CLOCK_PROCESS_CPUTIME_ID));
}

static int run_load(const struct mfl_args *args, struct mfl_err *err)
{
    static struct load load = {.robot_count = 1, .frames_each = LONG_MAX, .seconds = INFINITY};
    if (mfl_arg_integer(args, "robots", 1, 1024, &load.robot_count, err) < 0 ||
        mfl_arg_integer(args, "stride", 0, INT_MAX, &load.stride, err) < 0 ||
        mfl_arg_integer(args, "first", 0, INT_MAX, &load.first_frame, err) < 0 ||
        mfl_arg_integer(args, "frames", 1, INT_MAX, &load.frames_each, err) < 0 ||
        mfl_arg_integer(args, "window", 1, 200, &load.window, err) < 0 ||
        mfl_arg_number(args, "rate", 0.1, 1e6, &load.rate_hz, err) < 0 ||
        mfl_arg_number(args, "warm-up", 0, 1e6, &load.warm_up_s, err) < 0 ||
        mfl_arg_number(args, "seconds", 0, 1e6, &load.seconds, err) < 0)
        return -MFL_EUSAGE;
    if ((load.rate_hz > 0) == (load.window > 0) || !(mfl_arg(args, "frames") || mfl_arg(args, "seconds")))
        return mfl_fail(err, -MFL_EUSAGE, "give one of --rate and --window, and --frames or --seconds");

    load.robots = mfl_alloc((size_t)load.robot_count, sizeof *load.robots);
    int status = read_log(&load, args, err);
    if (status == 0 && (status = connect_all(&load, args, err)) == 0 && (status = drive(&load, err)) == 0)
        report(&load);
    mfl_feed_close(&load.feed);
    mfl_link_close(&load.answers);
    free(load.log.items);
    free(load.robots);
    return status;
}

static const struct mfl_command load_command = {
    .name = "",
    .operands = "RIG LOG INPUT PUBLISH",
    .min_operands = 4,
    .max_operands = 4,
    .summary = "Send frames, time their answers, and print the figures as JSON",
    .example = "fleet_load rig.conf run1.csv ipc://in ipc://pose --robots 200 --rate 100 --seconds 60",
    .options =
        (const struct mfl_option[]){
            {"robots", "N", "How many (default: 1)"},
            {"stride", "FRAMES", "How far apart in the log they start"},
            {"first", "FRAME", "The number of the first frame, to go on from an earlier run"},
            {"rate", "HZ", "Send at this rate for each robot"},
            {"window", "FRAMES", "Or keep this many of each robot's frames unanswered"},
            {"frames", "N", "Stop after this many for each robot"},
            {"seconds", "S", "Stop after this long"},
            {"warm-up", "S", "Leave the delays of this first stretch out"},
            {0},
        },
    .run = run_load,
};

int main(int argc, char **argv)
{
    const struct mfl_command_group group = {"Commands", (const struct mfl_command *const[]){&load_command, NULL}};
    const struct mfl_program program = {"fleet_load", load_command.summary,
                                        (const struct mfl_command_group *const[]){&group, NULL}};
    return mfl_cli_main(&program, argc, argv);
}
