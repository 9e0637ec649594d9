#include "client/mflctl/bag/import/selection.h"

#include "proto/file/log.h"

#define MAX_GAP_US 1000000 /* However slow the sensor: by then the robot is somewhere else. */
#define LEAST_SIDEWAYS_MPS 1e-4

struct merger {
    const struct selection *selection;
    const struct chain *twist_frame;
    size_t count;
    struct track sensors[MFL_MAX_SENSORS], odometry, imu, *twist_links;
    uint64_t readings[MFL_MAX_SENSORS];
};

static struct track open_track(const struct series *series)
{
    struct track track = track_open(series);
    track.max_gap_us = MFL_MIN(track.max_gap_us, MAX_GAP_US);
    return track;
}

/* The track whose next sample times the next frame, given that all stand at t. NULL when all have ended. */
static const struct track *next_leader(const struct merger *merger, int64_t t_us)
{
    const struct track *leader = NULL, *earliest = NULL;
    uint64_t most_readings = 0;
    for (size_t i = 0; i < merger->count; i++) {
        const struct track *track = &merger->sensors[i];
        if (!track->has_after)
            continue;
        if (!earliest || track->after.t_us < earliest->after.t_us)
            earliest = track;
        if (track->after.t_us <= t_us + track->max_gap_us && merger->readings[i] > most_readings) {
            leader = track;
            most_readings = merger->readings[i];
        }
    }
    return leader ? leader : earliest;
}

static struct vec3 blend(struct vec3 before, struct vec3 after, double share)
{
    return share > 0 ? vec3_add_scaled(before, vec3_sub(after, before), share) : before;
}

/* To a millionth, far below any sensor's noise, to keep the log short. */
static struct vec3 rounded(struct vec3 v)
{
    return (struct vec3){round(v.x * 1e6) / 1e6 + 0.0, round(v.y * 1e6) / 1e6 + 0.0, round(v.z * 1e6) / 1e6 + 0.0};
}

static bool motion_at(struct track *track, int64_t t_us, struct motion *out)
{
    double share;
    bool covered = track_seek(track, t_us, &share);
    *out = (struct motion){blend(track->before.motion.linear, track->after.motion.linear, share),
                           blend(track->before.motion.angular, track->after.motion.angular, share)};
    return covered;
}

static bool odometry_at(struct merger *merger, int64_t t_us, struct mfl_odometry *out)
{
    struct motion twist;
    struct transform frame;
    if (!motion_at(&merger->odometry, t_us, &twist) ||
        !chain_pose_at(merger->twist_frame, merger->twist_links, t_us, &frame))
        return false;
    struct vec3 turn_radps = quat_rotate(frame.attitude, twist.angular),
                speed_mps = quat_rotate(frame.attitude, twist.linear);
    if (merger->twist_frame->is_rigid)
        speed_mps = vec3_sub(speed_mps, vec3_cross(turn_radps, frame.position_m));
    speed_mps = rounded(speed_mps);
    *out = (struct mfl_odometry){speed_mps.x, rounded(turn_radps).z, true, speed_mps.y};
    return true;
}

/* Picking one sample in several would pass the robot's vibration off as motion. */
static bool imu_at(struct track *track, int64_t t_us, int64_t since_us, struct mfl_imu *out)
{
    struct motion sum = {0}, motion;
    size_t count = 0;
    while (track->has_after && track->after.t_us <= t_us && motion_at(track, track->after.t_us, &motion)) {
        if (track->before.t_us <= since_us)
            continue;
        sum = (struct motion){vec3_add(sum.linear, motion.linear), vec3_add(sum.angular, motion.angular)};
        count++;
    }
    bool covered = motion_at(track, t_us, &motion);
    if (count > 1)
        motion = (struct motion){vec3_scale(sum.linear, 1 / (double)count), vec3_scale(sum.angular, 1 / (double)count)};
    *out = (struct mfl_imu){rounded(motion.angular), vec3_is_finite(motion.linear), rounded(motion.linear)};
    return covered;
}

static void frame_at(struct merger *merger, int64_t t_us, struct mfl_frame *frame)
{
    double share;
    frame->t_s = (double)t_us / 1e6;
    frame->present = 0;
    for (size_t i = 0; i < merger->count; i++) {
        if (!track_seek(&merger->sensors[i], t_us, &share))
            continue;
        struct vec3 field = blend(merger->sensors[i].before.field, merger->sensors[i].after.field, share);
        mfl_frame_set(frame, i, rounded(vec3_scale(field, merger->selection->ut_per_unit[i])));
    }
}

static void open_odometry(struct merger *merger)
{
    merger->odometry = open_track(&merger->selection->odometry->motion);
    merger->twist_links = chain_open(merger->twist_frame);
}

static void close_odometry(struct merger *merger)
{
    track_close(&merger->odometry);
    chain_close(merger->twist_frame, merger->twist_links);
}

static bool moves_sideways(struct merger *merger)
{
    struct mfl_odometry odometry;
    bool moves = false;
    open_odometry(merger);
    while (merger->odometry.has_after && !moves)
        moves = odometry_at(merger, merger->odometry.after.t_us, &odometry) &&
                fabs(odometry.sideways_mps) > LEAST_SIDEWAYS_MPS;
    close_odometry(merger);
    return moves;
}

/* Returns those that the log will have. */
static unsigned open_aids(struct merger *merger)
{
    const struct selection *selection = merger->selection;
    unsigned aids = 0;
    if (selection->odometry) {
        aids |= MFL_LOG_ODOMETRY | (moves_sideways(merger) ? MFL_LOG_SIDEWAYS : 0);
        open_odometry(merger);
    }
    if (selection->imu) {
        aids |= selection->imu->has_force ? MFL_LOG_IMU : MFL_LOG_GYRO;
        merger->imu = open_track(&selection->imu->motion);
    }
    return aids;
}

struct series merge_into_log(const struct selection *selection, const struct chain *twist_frame, FILE *log)
{
    struct merger merger = {selection, twist_frame, selection->rig.sensor_count};
    for (size_t i = 0; i < merger.count; i++) {
        merger.sensors[i] = open_track(&selection->sensors[i]->fields);
        merger.readings[i] = selection->sensors[i]->fields.count;
    }
    unsigned aids = open_aids(&merger);

    struct series written = {0};
    struct mfl_frame frame = {0};
    mfl_log_write_header(log, &selection->rig, aids);
    const struct track *leader, *last_leader = NULL;
    for (int64_t t_us = INT64_MIN; (leader = next_leader(&merger, t_us));) {
        t_us = leader->after.t_us;
        frame_at(&merger, t_us, &frame);
        /* Before a pause, each sensor's last reading would otherwise make a frame of its own. */
        if (last_leader && leader != last_leader && t_us - written.last_us < leader->usual_step_us / 2)
            continue;
        last_leader = leader;
        frame.has_odometry = odometry_at(&merger, t_us, &frame.odometry);
        frame.has_imu =
            imu_at(&merger.imu, t_us, written.count ? MFL_MAX(written.last_us, t_us - MAX_GAP_US) : t_us, &frame.imu);
        mfl_log_write_frame(log, &selection->rig, aids, &frame);
        series_add(&written, &(struct sample){t_us});
    }

    for (size_t i = 0; i < merger.count; i++)
        track_close(&merger.sensors[i]);
    if (selection->odometry)
        close_odometry(&merger);
    track_close(&merger.imu);
    return written;
}
