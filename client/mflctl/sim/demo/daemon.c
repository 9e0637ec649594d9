#include "client/mflctl/sim/demo/daemon.h"

#include <ftw.h>

#include "proto/base/clock.h"
#include "proto/base/output.h"

#define ROBOT "r1"
#define PATIENCE_S 30.0
#define GLANCE_S 0.05 /* Between looks at whether the daemon still runs. */

static int write_config(const char *sockets, struct mfl_err *err)
{
    struct mfl_output output;
    int status = mfl_output_open(&output, "mfld.conf", err);
    if (status < 0)
        return status;
    fprintf(output.stream,
            "[daemon]\n"
            "database = maps.db\n"
            "state_dir = .\n"
            "publish = ipc://%s/pose\n"
            "control = ipc://%s/control\n"
            "; The demo waits for every pose, even on a busy machine.\n"
            "max_delay = %g\n"
            "\n"
            "[robot " ROBOT "]\n"
            "rig = rig.conf\n"
            "map = " DEMO_MAP "\n"
            "input = ipc://%s/input\n",
            sockets, sockets, PATIENCE_S, sockets);
    return mfl_output_commit(&output, err);
}

static int keep_waiting(struct demo_daemon *daemon, double since_s, struct mfl_err *err)
{
    int status = demo_child_check(&daemon->child, err);
    if (status == 0 && mfl_monotonic_s() > since_s + PATIENCE_S)
        status = mfl_fail(err, -ETIMEDOUT, "mfld has not answered for %g s", PATIENCE_S);
    return status < 0 ? mfl_fail_within(err, status, "see mfld.log") : 0;
}

static int await_message(struct demo_daemon *daemon, enum mfl_topic_kind kind, struct mfl_message *out,
                         struct mfl_err *err)
{
    double since_s = mfl_monotonic_s();
    int status = 0;
    while (status == 0 && (mfl_link_next(&daemon->poses, GLANCE_S, out, err) < 0 || out->kind != kind))
        status = keep_waiting(daemon, since_s, err);
    return status;
}

/* ZeroMQ drops what is sent before a subscription arrives. A status shows that the one before it, to poses, has. */
static int await_subscriptions(struct demo_daemon *daemon, struct mfl_err *err)
{
    mfl_socket_subscribe(&daemon->poses.socket, MFL_TOPIC_POSE, ROBOT);
    mfl_socket_subscribe(&daemon->poses.socket, MFL_TOPIC_STATUS, ROBOT);
    struct mfl_message message;
    int status = await_message(daemon, MFL_TOPIC_STATUS, &message, err);
    double since_s = mfl_monotonic_s();
    while (status == 0 && mfl_feed_wait(&daemon->feed, MFL_TOPIC_MAG, ROBOT, GLANCE_S, err) < 0)
        status = keep_waiting(daemon, since_s, err);
    return status;
}

int demo_daemon_start(struct demo_daemon *daemon, struct mfl_err *err)
{
    /* Not in the working folder, whose path may be too long for a socket. */
    *daemon = (struct demo_daemon){"/tmp/mfld-sockets-XXXXXX"};
    if (!mkdtemp(daemon->socket_folder)) {
        *daemon->socket_folder = '\0';
        return mfl_fail(err, -EIO, "cannot make a folder for sockets in /tmp: %s", strerror(errno));
    }
    char input[64], publish[64];
    snprintf(input, sizeof input, "ipc://%s/input", daemon->socket_folder);
    snprintf(publish, sizeof publish, "ipc://%s/pose", daemon->socket_folder);

    int status = write_config(daemon->socket_folder, err);
    if (status == 0)
        status = demo_child_start(&daemon->child, (const char *[]){"mfld", "-c", "mfld.conf", NULL}, "mfld.log", err);
    if (status == 0)
        status = mfl_feed_open(&daemon->feed, input, NULL, err);
    if (status == 0)
        status = mfl_link_open(&daemon->poses, MFL_LINK_BUS, publish, NULL, 0, err);
    return status < 0 ? status : await_subscriptions(daemon, err);
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

void demo_daemon_stop(struct demo_daemon *daemon)
{
    mfl_link_close(&daemon->poses);
    demo_child_stop(&daemon->child);
    mfl_feed_close(&daemon->feed);
    if (*daemon->socket_folder)
        nftw(daemon->socket_folder, remove_entry, 1, FTW_DEPTH | FTW_PHYS);
}

int demo_daemon_locate(struct demo_daemon *daemon, const struct mfl_frame *frame, size_t sensor_count,
                       struct mfl_pose *out, struct mfl_err *err)
{
    struct mfl_message message;
    struct mfl_pose_message answer;
    int status = mfl_feed_send_frame(&daemon->feed, ROBOT, frame, sensor_count, err);
    if (status == 0)
        status = await_message(daemon, MFL_TOPIC_POSE, &message, err);
    if (status == 0)
        status = mfl_pose_decode(message.payload, &answer, err);
    if (status == 0)
        *out = answer.pose;
    return status;
}
