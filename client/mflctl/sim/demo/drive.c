#include "client/mflctl/sim/demo/drive.h"

#include "client/libmfl/link.h"
#include "client/mflctl/sim/demo/stage.h"
#include "client/mflctl/sim/demo/table.h"
#include "proto/wire/bus.h"

#define ROBOT "r1"
#define GLANCE_S 0.05 /* Between looks at the children. */

struct drive {
    struct demo_stage stage;
    struct demo_child player;
    struct mfl_link poses;
};

/* Returns at the daemon's first status, which also shows that the earlier subscription, to poses, has arrived. */
static int await_daemon(struct drive *drive, struct mfl_err *err)
{
    char *publish = mfl_format("ipc://%s/pose", drive->stage.sockets);
    int status = mfl_link_open(&drive->poses, MFL_LINK_BUS, publish, NULL, 0, err);
    free(publish);
    if (status < 0)
        return status;
    mfl_socket_subscribe(&drive->poses.socket, MFL_TOPIC_POSE, ROBOT);
    mfl_socket_subscribe(&drive->poses.socket, MFL_TOPIC_STATUS, ROBOT);
    struct mfl_message message;
    while (status == 0 && mfl_link_next(&drive->poses, GLANCE_S, &message, err) < 0)
        status = demo_stage_check(&drive->stage, err);
    return status;
}

static int play(struct drive *drive, const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err)
{
    const char *argv[] = {"mflctl", "play", "run1.csv", "-c",        DEMO_CONFIG, "--speed",
                          speed,    "-o",   DEMO_POSES, "--timeout", "30",        NULL};
    int status = demo_child_start(&drive->player, argv, NULL, err);
    demo_table_heading();
    while (status == 0 && (status = demo_stage_check(&drive->stage, err)) == 0) {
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

int demo_drive(const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err)
{
    struct drive drive = {0};
    int status = demo_stage_open(&drive.stage, 1, err);
    if (status == 0)
        status = await_daemon(&drive, err);
    if (status == 0)
        status = play(&drive, speed, truth, err);
    demo_child_stop(&drive.player);
    mfl_link_close(&drive.poses);
    demo_stage_close(&drive.stage);
    return status;
}
