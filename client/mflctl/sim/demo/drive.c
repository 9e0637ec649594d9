#include "client/mflctl/sim/demo/drive.h"

#include "proto/base/clock.h"
#include "proto/base/output.h"
#include "proto/file/log.h"
#include "proto/file/poses.h"
#include "proto/file/rig.h"

#define FRAMES_PER_ROW 400
#define FRAMES_PER_REFRESH 20 /* On a terminal, the last row is redrawn in between. */

struct drive {
    struct mfl_rig rig;
    struct mfl_trajectory truth;
    struct mfl_log *log;
    struct mfl_output poses;
};

static void show_row(const struct mfl_pose *pose, const struct mfl_evaluation *evaluation, char ending)
{
    const struct mfl_comparison *now = &evaluation->items[evaluation->count - 1];
    printf("%5.1f s  %-9s", now->t_s - evaluation->items[0].t_s, mfl_state_name(pose->state));
    if (pose->has_estimate)
        printf("  %7.2f m  %7.2f m  %4.0f deg  %5.2f m/s  %6.3f m", pose->body.position_m.x, pose->body.position_m.y,
               quat_yaw(pose->body.attitude) / RAD_PER_DEG, now->speed_mps, now->error_m);
    else
        printf("%53s", "");
    putchar(ending);
    fflush(stdout);
}

static int stream(struct drive *drive, struct demo_daemon *daemon, double speed, struct mfl_evaluation *evaluation,
                  struct mfl_err *err)
{
    printf("\n%7s  %-9s  %9s  %9s  %8s  %9s  %8s\n", "time", "state", "x", "y", "heading", "speed", "error");
    mfl_poses_write_header(drive->poses.stream, MFL_POSES_CSV);
    double started_s = mfl_monotonic_s();
    struct mfl_frame frame;
    int status;
    while ((status = mfl_log_next(drive->log, &frame, err)) > 0) {
        double early_s = started_s + (frame.t_s - drive->truth.items[0].t_s) / speed - mfl_monotonic_s();
        if (early_s > 0)
            usleep((useconds_t)(1e6 * early_s));
        struct mfl_pose pose;
        status = demo_check_signals(err);
        if (status == 0)
            status = demo_daemon_locate(daemon, &frame, drive->rig.sensor_count, &pose, err);
        if (status < 0)
            break;
        mfl_poses_write_row(drive->poses.stream, MFL_POSES_CSV, &pose);
        mfl_evaluation_add(evaluation, &drive->truth, &pose);
        if (evaluation->count == 1 || evaluation->count % FRAMES_PER_ROW == 0)
            show_row(&pose, evaluation, '\n');
        else if (evaluation->count % FRAMES_PER_REFRESH == 0 && isatty(STDOUT_FILENO))
            show_row(&pose, evaluation, '\r');
    }
    putchar('\n');
    return status;
}

int demo_drive(struct demo_daemon *daemon, double speed, struct mfl_evaluation *evaluation, struct mfl_err *err)
{
    struct drive drive = {0};
    int status = mfl_rig_read("rig.conf", &drive.rig, err);
    if (status == 0)
        status = mfl_trajectory_read("run1.tum", &drive.truth, err);
    if (status == 0)
        status = mfl_log_open("run1.csv", &drive.rig, false, &drive.log, err);
    if (status == 0)
        status = mfl_output_open(&drive.poses, "poses.csv", err);
    if (status == 0)
        status = stream(&drive, daemon, speed, evaluation, err);
    if (status == 0)
        status = mfl_output_commit(&drive.poses, err);
    mfl_output_discard(&drive.poses);
    mfl_log_close(&drive.log);
    mfl_trajectory_free(&drive.truth);
    return status;
}
