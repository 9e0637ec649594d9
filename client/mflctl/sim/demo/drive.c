#include "client/mflctl/sim/demo/drive.h"

#include <ftw.h>

#include "client/libmfl/link.h"
#include "client/mflctl/live/interrupt.h"
#include "client/mflctl/sim/demo/child.h"
#include "client/mflctl/sim/demo/table.h"
#include "proto/base/output.h"
#include "proto/wire/bus.h"

#define ROBOT "r1"
#define CONFIG "mfld.conf"
#define DAEMON_LOG "mfld.log"
#define GLANCE_S 0.05 /* Between looks at the children. */

struct drive {
    struct demo_child daemon, player;
    struct mfl_link poses;
};

static int write_config(const char *sockets, struct mfl_err *err)
{
    struct mfl_output output;
    int status = mfl_output_open(&output, CONFIG, err);
    if (status < 0)
        return status;
    fprintf(output.stream,
            "[daemon]\n"
            "database = maps.db\n"
            "state_dir = .\n"
            "publish = ipc://%s/pose\n"
            "control = ipc://%s/control\n"
            "; A late pose is better than none here, should the machine be busy.\n"
            "max_delay = 30\n"
            "\n"
            "[robot " ROBOT "]\n"
            "rig = rig.conf\n"
            "map = " DEMO_MAP "\n"
            "input = ipc://%s/input\n",
            sockets, sockets, sockets);
    return mfl_output_commit(&output, err);
}

static int check_on(struct drive *drive, struct mfl_err *err)
{
    if (interrupted())
        return mfl_fail(err, -EINTR, "interrupted");
    if (ferror(stdout))
        return mfl_fail(err, -EIO, "cannot write the output");
    return demo_child_runs(&drive->daemon) ? 0 : mfl_fail(err, -ECHILD, "mfld has stopped; see " DAEMON_LOG);
}

/* Returns at the daemon's first status, which also shows that the earlier subscription, to poses, has arrived. */
static int start_daemon(struct drive *drive, const char *sockets, struct mfl_err *err)
{
    char *publish = mfl_format("ipc://%s/pose", sockets);
    int status = write_config(sockets, err);
    if (status == 0)
        status = demo_child_start(&drive->daemon, (const char *[]){"mfld", "-c", CONFIG, NULL}, DAEMON_LOG, err);
    if (status == 0)
        status = mfl_link_open(&drive->poses, MFL_LINK_BUS, publish, NULL, 0, err);
    free(publish);
    if (status < 0)
        return status;
    mfl_socket_subscribe(&drive->poses.socket, MFL_TOPIC_POSE, ROBOT);
    mfl_socket_subscribe(&drive->poses.socket, MFL_TOPIC_STATUS, ROBOT);
    struct mfl_message message;
    while (status == 0 && mfl_link_next(&drive->poses, GLANCE_S, &message, err) < 0)
        status = check_on(drive, err);
    return status;
}

static int play(struct drive *drive, const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err)
{
    const char *argv[] = {"mflctl", "play", "run1.csv", "-c",        CONFIG, "--speed",
                          speed,    "-o",   DEMO_POSES, "--timeout", "30",   NULL};
    int status = demo_child_start(&drive->player, argv, NULL, err);
    demo_table_heading();
    while (status == 0 && (status = check_on(drive, err)) == 0) {
        struct mfl_message message;
        struct mfl_pose_message decoded;
        if (mfl_link_next(&drive->poses, GLANCE_S, &message, err) < 0) {
            if (!demo_child_runs(&drive->player))
                return demo_child_finish(&drive->player, err);
        } else if (message.kind == MFL_TOPIC_POSE && (status = mfl_pose_decode(message.payload, &decoded, err)) == 0) {
            demo_table_show(&decoded.pose, decoded.seq, truth);
        }
    }
    return status;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

int demo_drive(const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err)
{
    /* Not in the working folder, whose path may be too long for a socket. */
    char sockets[] = "/tmp/mfld-sockets-XXXXXX";
    if (!mkdtemp(sockets))
        return mfl_fail(err, -EIO, "cannot make a folder for sockets in /tmp: %s", strerror(errno));
    struct drive drive = {0};
    int status = start_daemon(&drive, sockets, err);
    if (status == 0)
        status = play(&drive, speed, truth, err);
    demo_child_stop(&drive.player);
    demo_child_stop(&drive.daemon);
    mfl_link_close(&drive.poses);
    nftw(sockets, remove_entry, 1, FTW_DEPTH | FTW_PHYS);
    return status;
}
