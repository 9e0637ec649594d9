#include "client/mflctl/bag/import/merge.h"

#include "proto/file/log.h"

#define MAX_GAP_US 1000000 /* However slow the sensor: by then the robot is somewhere else. */

struct merger {
    size_t count;
    struct track sensors[MFL_MAX_SENSORS], odometry;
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

/* Rounded to a millionth, far below any sensor's noise, to keep the log short. */
static double blend(double before, double after, double share, double scale)
{
    return round((before + (after - before) * share) * scale * 1e6) / 1e6;
}

static void frame_at(struct merger *merger, int64_t t_us, double ut_per_unit, struct mfl_frame *frame)
{
    double share;
    frame->t_s = (double)t_us / 1e6;
    frame->present = 0;
    for (size_t i = 0; i < merger->count; i++) {
        if (!track_seek(&merger->sensors[i], t_us, &share))
            continue;
        struct vec3 a = merger->sensors[i].before.field, b = merger->sensors[i].after.field;
        mfl_frame_set(frame, i,
                      (struct vec3){blend(a.x, b.x, share, ut_per_unit), blend(a.y, b.y, share, ut_per_unit),
                                    blend(a.z, b.z, share, ut_per_unit)});
    }
    frame->has_odometry = track_seek(&merger->odometry, t_us, &share);
    struct mfl_odometry a = merger->odometry.before.odometry, b = merger->odometry.after.odometry;
    frame->odometry = (struct mfl_odometry){blend(a.speed_mps, b.speed_mps, share, 1),
                                            blend(a.yaw_rate_radps, b.yaw_rate_radps, share, 1)};
}

struct series merge_into_log(const struct selection *selection, double ut_per_unit, FILE *log)
{
    struct merger merger = {selection->rig.sensor_count};
    for (size_t i = 0; i < merger.count; i++) {
        merger.sensors[i] = open_track(&selection->sensors[i]->fields);
        merger.readings[i] = selection->sensors[i]->fields.count;
    }
    bool with_odometry = selection->odometry != NULL;
    if (with_odometry)
        merger.odometry = open_track(&selection->odometry->odometry);

    struct series written = {0};
    struct mfl_frame frame;
    mfl_log_write_header(log, &selection->rig, with_odometry);
    const struct track *leader, *last_leader = NULL;
    for (int64_t t_us = INT64_MIN; (leader = next_leader(&merger, t_us));) {
        t_us = leader->after.t_us;
        frame_at(&merger, t_us, ut_per_unit, &frame);
        /* Before a pause, each sensor's last reading would otherwise make a frame of its own. */
        if (last_leader && leader != last_leader && t_us - written.last_us < leader->usual_step_us / 2)
            continue;
        last_leader = leader;
        mfl_log_write_frame(log, &selection->rig, with_odometry, &frame);
        series_add(&written, &(struct sample){t_us});
    }

    for (size_t i = 0; i < merger.count; i++)
        track_close(&merger.sensors[i]);
    track_close(&merger.odometry);
    return written;
}
