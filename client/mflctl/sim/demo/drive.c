#include "client/mflctl/sim/demo/demo.h"

#include <unistd.h>

#include "client/libmfl/link.h"
#include "proto/wire/bus.h"

#define POSES_PER_ROW 400
#define POSES_PER_REFRESH 20

static void show_heading(void)
{
    printf("\n%7s  %-9s  %9s  %9s  %8s  %9s  %8s\n", "time", "state", "x", "y", "heading", "speed", "error");
    fflush(stdout);
}

/* A row every few seconds, and on a terminal a last row that keeps changing. seq counts from 1. */
static void show_pose(const struct mfl_pose *pose, uint64_t seq, const struct mfl_trajectory *truth)
{
    bool stays = seq == 1 || seq % POSES_PER_ROW == 0;
    if (!stays && (seq % POSES_PER_REFRESH != 0 || !isatty(STDOUT_FILENO)))
        return;
    printf("%5.1f s  %-9s", pose->t_s - truth->items[0].t_s, mfl_state_name(pose->state));
    struct transform true_body;
    if (pose->has_estimate && mfl_trajectory_at(truth, pose->t_s, &true_body))
        printf("  %7.2f m  %7.2f m  %4.0f deg  %5.2f m/s  %6.3f m", pose->body.position_m.x, pose->body.position_m.y,
               quat_yaw(pose->body.attitude) / RAD_PER_DEG, vec3_norm(pose->velocity_mps),
               vec3_distance(pose->body.position_m, true_body.position_m));
    else
        printf("%53s", "");
    putchar(stays ? '\n' : '\r');
    fflush(stdout);
}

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
    show_heading();
    while (status == 0 && (status = demo_stage_check(&drive->stage, err)) == 0) {
        struct mfl_message message;
        struct mfl_pose_message decoded;
        if (mfl_link_next(&drive->poses, GLANCE_S, &message, err) < 0) {
            if (!demo_child_runs(&drive->player))
                return demo_child_finish(&drive->player, err);
        } else if (message.kind == MFL_TOPIC_POSE && (status = mfl_pose_decode(message.payload, &decoded, err)) == 0) {
            show_pose(&decoded.pose, decoded.seq, truth);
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
