#include "client/mflctl/commands.h"
#include "client/mflctl/live/poses.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"
#include "proto/base/clock.h"
#include "proto/base/interrupt.h"
#include "proto/wire/bus.h"

#define MAX_ROBOTS_PACED 65536

struct watch {
    struct remote remote;
    struct pose_file file;
    bool json, prints;
    long count, shown;  /* Poses to print, or 0 for no end, and those printed so far. */
    double rate_hz;     /* Per robot; 0 for every pose. */
    json_t *last_lines; /* By robot: [when, state]. */
    char filed_robot[MFL_NAME_SIZE];
    enum mfl_dial_state told;
};

static bool is_due(struct watch *watch, const char *robot, enum mfl_state state)
{
    const json_t *last = json_object_get(watch->last_lines, robot);
    double now_s = mfl_monotonic_s();
    if (watch->rate_hz == 0)
        return true;
    if (last && (now_s - json_real_value(json_array_get(last, 0))) * watch->rate_hz < 1 &&
        json_integer_value(json_array_get(last, 1)) == state)
        return false;
    if (json_object_size(watch->last_lines) == MAX_ROBOTS_PACED)
        json_object_clear(watch->last_lines);
    json_object_set_new(watch->last_lines, robot, json_pack("[fi]", now_s, (int)state));
    return true;
}

static void print_document(const struct watch *watch, const struct mfl_message *message)
{
    json_t *document;
    struct mfl_err err;
    if (mfl_document_decode(message->payload, MFL_MAX_BUS_BYTES, &document, &err) < 0) {
        mfl_warn("skipped a message of %s: %s", message->robot, err.text);
        return;
    }
    if (watch->json) {
        json_object_set_new(document, "robot", json_string(message->robot));
        show_json_line(document);
    } else {
        show_event_lines(message->robot, json_text_at(document, "message"));
    }
    json_decref(document);
}

static int take_pose(struct watch *watch, const struct mfl_message *message, struct mfl_err *err)
{
    struct mfl_pose_message decoded;
    if (mfl_pose_decode(message->payload, &decoded, err) < 0) {
        mfl_warn("skipped a pose of %s: %s", message->robot, err->text);
        return 0;
    }
    if (watch->file.count && strcmp(watch->filed_robot, message->robot) != 0)
        return mfl_fail(err, -EINVAL, "a file holds one robot, and both %s and %s publish here: choose with --robot",
                        watch->filed_robot, message->robot);
    memcpy(watch->filed_robot, message->robot, sizeof watch->filed_robot);
    pose_file_add(&watch->file, &decoded.pose);

    bool due = is_due(watch, message->robot, decoded.pose.state);
    watch->shown += due || watch->file.count;
    if (due && watch->prints && watch->json)
        print_document(watch, message);
    else if (due && watch->prints)
        show_pose_line(message->robot, &decoded);
    return 0;
}

static void tell_of_connection(struct watch *watch)
{
    const struct mfl_link *link = &watch->remote.link;
    struct mfl_err why;
    if (mfl_dial_state(link->socket.dial) == watch->told)
        return;
    watch->told = mfl_dial_state(link->socket.dial);
    if (mfl_dial_explain(link->socket.dial, &why) < 0)
        mfl_warn("%s; trying again", why.text);
    else
        mfl_warn("connected to %s", link->endpoint);
}

static int follow(struct watch *watch, struct mfl_err *err)
{
    struct remote *remote = &watch->remote;
    double limit_s = remote->patient || watch->count ? remote->timeout_s : 3, deadline_s = mfl_deadline_s(limit_s);
    int status = 0;
    while (status == 0 && !mfl_interrupted() && !ferror(stdout) && (!watch->count || watch->shown < watch->count)) {
        struct mfl_message message;
        bool came = mfl_link_next(&remote->link, MFL_INTERRUPT_CHECK_S, &message, err) == 0;
        if (came && message.kind == MFL_TOPIC_POSE) {
            status = take_pose(watch, &message, err);
            deadline_s = mfl_deadline_s(limit_s);
        } else if (came && watch->prints) {
            print_document(watch, &message);
        }
        fflush(stdout);
        tell_of_connection(watch);
        if (mfl_time_left_s(deadline_s) > 0)
            continue;
        if (mfl_link_explain(&remote->link, err) == 0)
            mfl_err_set(err, "'mflctl status' tells why");
        mfl_err_prefix(err, "no pose from %s for %g s", remote->link.endpoint, limit_s);
        if (remote->patient || watch->count)
            return -ETIMEDOUT;
        mfl_warn("%s", err->text);
        deadline_s = INFINITY;
    }
    return status;
}

static int run_watch(const struct mfl_args *args, struct mfl_err *err)
{
    const char *robot = mfl_arg(args, "robot"), *output = mfl_arg(args, "output");
    bool json = mfl_arg(args, "json");
    struct watch watch = {.json = json, .prints = !output || strcmp(output, "-") != 0, .rate_hz = json ? 0 : 5};
    if ((robot && mfl_name_check("robot", robot, err) < 0) ||
        mfl_arg_integer(args, "count", 1, LONG_MAX, &watch.count, err) < 0 ||
        mfl_arg_number(args, "rate", 0, 1e6, &watch.rate_hz, err) < 0)
        return -MFL_EUSAGE;

    int status = remote_open(&watch.remote, MFL_LINK_BUS, args, err);
    mfl_interrupt_catch();
    if (status == 0)
        status = pose_file_open(&watch.file, output, err);
    if (status == 0) {
        if (output)
            signal(SIGPIPE, SIG_IGN); /* A reader that leaves must not cost the file. */
        if (!json || mfl_arg(args, "events"))
            mfl_socket_subscribe(&watch.remote.link.socket, MFL_TOPIC_EVENT, robot);
        mfl_socket_subscribe(&watch.remote.link.socket, MFL_TOPIC_POSE, robot);
        watch.last_lines = json_object();
        watch.told = MFL_DIAL_CONNECTED;
        status = follow(&watch, err);
        json_decref(watch.last_lines);
    }
    return remote_finish(&watch.remote, args, pose_file_close(&watch.file, status, err), NULL, err);
}

const struct mfl_command watch_command = {
    .name = "watch",
    .summary = "Show poses as they are published",
    .details =
        "Prints a few lines a second for each robot, and every change of state and event, until Ctrl-C. The true "
        "position is `within` so many metres. It outlasts outages and refusals once it has started. With "
        "--json each pose is a line with the keys of the bus and `robot`. With --count or --timeout, it fails "
        "when no pose comes in time.",
    .example = "mflctl watch --robot r1 -o poses.csv",
    .options =
        (const struct mfl_option[]){
            {"robot", "NAME", "Only this robot", 'r'},
            {"count", "N", "Stop after this many poses", 'n'},
            {"rate", "HZ", "Lines a second for each robot, or 0 for every pose (default: 5, and 0 with --json)"},
            {"events", NULL, "Include events with --json"},
            {"output", "FILE", "Keep every pose as CSV, or as TUM if the name ends in .tum", 'o',
             .extensions = MFL_POSES_EXTENSIONS},
            BUS_OPTIONS,
            {0},
        },
    .run = run_watch,
};
