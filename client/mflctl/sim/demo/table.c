#include "client/mflctl/sim/demo/table.h"

#include <unistd.h>

#define POSES_PER_ROW 400
#define POSES_PER_REFRESH 20

void demo_table_heading(void)
{
    printf("\n%7s  %-9s  %9s  %9s  %8s  %9s  %8s\n", "time", "state", "x", "y", "heading", "speed", "error");
    fflush(stdout);
}

void demo_table_show(const struct mfl_pose *pose, uint64_t seq, const struct mfl_trajectory *truth)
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
