/* What comes in for a robot: frames, aids and faults, and the recording of them. */
#include "daemon/robot/internal.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

#define LOSSY_SHARE 0.1 /* Of a serial line's frames. */

static void count_aid(struct aid_counts *counts, double arrival_s)
{
    counts->messages++;
    counts->last_arrival_s = arrival_s;
}

struct task *robot_take_frame(struct robot *robot, struct mfl_frame *frame)
{
    struct intake *intake = &robot->intake;
    frame->arrival_s = mfl_monotonic_s();
    pthread_mutex_lock(&intake->lock);
    if (frame->has_odometry)
        count_aid(&intake->odometry, frame->arrival_s);
    if (frame->has_imu)
        count_aid(&intake->imu, frame->arrival_s);
    if (intake->recorder)
        recorder_add(intake->recorder, frame);
    frame->has_odometry &= robot->uses_odometry;
    frame->has_imu &= robot->uses_imu;

    intake->frames++;
    intake->last_arrival_s = frame->arrival_s;
    intake->dropped += !queue_push(&intake->queue, frame);
    bool had_turn = intake->has_turn;
    intake->has_turn = true;
    pthread_mutex_unlock(&intake->lock);

    return had_turn ? NULL : robot_begin_turn(robot);
}

/* It waits for the next frame's turn. */
static int take_aid(struct robot *robot, const struct mfl_message *message, struct mfl_err *err)
{
    struct aid aid = {.arrival_s = mfl_monotonic_s(), .is_imu = message->kind == MFL_TOPIC_IMU};
    int code = aid.is_imu ? mfl_imu_decode(message->payload, &aid.t_s, &aid.imu, err)
                          : mfl_odom_decode(message->payload, &aid.t_s, &aid.odometry, err);
    if (code)
        return mfl_fail_within(err, code, "%s", aid.is_imu ? "a bad IMU message" : "bad odometry");
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    count_aid(aid.is_imu ? &intake->imu : &intake->odometry, aid.arrival_s);
    if (intake->recorder)
        recorder_add_aid(intake->recorder, &aid);
    if (aid.is_imu ? robot->uses_imu : robot->uses_odometry)
        queue_push(&intake->aids, &aid);
    pthread_mutex_unlock(&intake->lock);
    return 0;
}

static int read_frame(const struct robot *robot, struct mfl_bytes payload, struct mfl_frame *frame, struct mfl_err *err)
{
    size_t sensor_count = 0;
    frame->has_odometry = frame->has_imu = false;
    int code = mfl_mag_decode(payload, frame, &sensor_count, err);
    if (code)
        return mfl_fail_within(err, code, "a bad frame");
    if (sensor_count != robot->rig.sensor_count)
        return mfl_fail(err, -EBADMSG, "a frame has %zu readings, and the rig has %zu sensors", sensor_count,
                        robot->rig.sensor_count);
    return 0;
}

struct task *robot_take_message(struct robot *robot, const struct mfl_message *message)
{
    struct mfl_frame frame;
    struct mfl_err err;
    bool is_frame = message->kind == MFL_TOPIC_MAG;
    if (is_frame && robot->has_port) /* Its aid_input is for aids alone. */
        return NULL;
    int code = is_frame ? read_frame(robot, message->payload, &frame, &err) : take_aid(robot, message, &err);
    if (code)
        robot_note_fault(robot, 1, err.text);
    return is_frame && !code ? robot_take_frame(robot, &frame) : NULL;
}

void robot_note_fault(struct robot *robot, uint64_t malformed, const char *text)
{
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    intake->malformed += malformed;
    mfl_err_set(&intake->fault, "%s", text ? text : "");
    pthread_mutex_unlock(&intake->lock);
    if (text)
        log_say((struct log_entry){LOG_WARNING, "input", robot->name, "fault", .limit = &intake->fault_limit}, "%s",
                text);
}

void robot_note_port(struct robot *robot, const struct port_counts *counts)
{
    pthread_mutex_lock(&robot->intake.lock);
    const char *clock_fault = robot->intake.port.clock_fault;
    robot->intake.port = *counts;
    pthread_mutex_unlock(&robot->intake.lock);
    if (clock_fault != counts->clock_fault)
        robot_announce_input(robot, MFL_CLOCK, board_clock_report(clock_fault),
                             board_clock_report(counts->clock_fault));
}

void robot_set_max_delay(struct robot *robot, double max_delay_s)
{
    pthread_mutex_lock(&robot->intake.lock);
    robot->intake.max_delay_s = max_delay_s;
    pthread_mutex_unlock(&robot->intake.lock);
}

static void watch_aid(struct aid_counts *counts, double elapsed_s)
{
    counts->rate_hz = (double)(counts->messages - counts->watched_messages) / elapsed_s;
    counts->watched_messages = counts->messages;
}

void robot_watch_input(struct robot *robot)
{
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    double now_s = mfl_monotonic_s();
    uint64_t frames = intake->frames - intake->watched.frames, dropped = intake->dropped - intake->watched.dropped;
    bool was_flowing = intake->watched.flowing, flowing = frames > 0 || now_s - intake->last_arrival_s <= STALL_S;
    bool was_overloaded = intake->watched.overloaded;
    intake->watched.rate_hz = (double)frames / (now_s - intake->watched.at_s);
    watch_aid(&intake->odometry, now_s - intake->watched.at_s);
    watch_aid(&intake->imu, now_s - intake->watched.at_s);
    intake->watched.delay_s = intake->longest_delay_s;
    intake->longest_delay_s = NAN;
    uint64_t lost_frames = MFL_MAX(intake->port.lost_frames, intake->port.bad_frames);
    intake->watched.lossy = (double)(lost_frames - intake->watched.lost_frames) > 1 + LOSSY_SHARE * (double)frames;
    intake->watched.lost_frames = lost_frames;
    intake->watched.at_s = now_s;
    intake->watched.frames = intake->frames;
    intake->watched.dropped = intake->dropped;
    intake->watched.flowing = flowing;
    intake->watched.overloaded = dropped > 0;
    pthread_mutex_unlock(&intake->lock);

    struct events *events = &robot->events;
    if (flowing && !was_flowing)
        events_announce(events, (struct event){"input", "flowing", LOG_INFO}, "frames come from %s", robot->endpoint);
    if (was_flowing && !flowing)
        events_announce(events, (struct event){"input", "stalled", LOG_WARNING}, "frames have stopped coming from %s",
                        robot->endpoint);
    if (dropped && !was_overloaded)
        events_announce(events, (struct event){"input", "overload", LOG_WARNING},
                        "frames come faster than the workers take them; dropped the oldest %llu",
                        (unsigned long long)dropped);
}

bool robot_has_input(struct robot *robot)
{
    pthread_mutex_lock(&robot->intake.lock);
    bool flowing = robot->intake.watched.flowing;
    pthread_mutex_unlock(&robot->intake.lock);
    return flowing;
}

/* Only the caller ever changes intake.recorder, so it may read that without the lock. */
int robot_start_recording(struct robot *robot, const char *folder, size_t max_bytes, struct mfl_err *err)
{
    struct recorder *last = robot->intake.recorder, *next = NULL;
    if (last && recorder_is_active(last))
        return 0;
    int code = recorder_start(folder, max_bytes, &robot->rig, &robot->events, &next, err);
    if (code)
        return code;
    pthread_mutex_lock(&robot->intake.lock);
    robot->intake.recorder = next;
    pthread_mutex_unlock(&robot->intake.lock);
    recorder_destroy(&last);
    return 0;
}

void robot_stop_recording(struct robot *robot)
{
    if (robot->intake.recorder)
        recorder_stop(robot->intake.recorder);
}

json_t *robot_recording_status(struct robot *robot)
{
    pthread_mutex_lock(&robot->intake.lock);
    json_t *status = robot->intake.recorder ? recorder_status(robot->intake.recorder) : json_null();
    pthread_mutex_unlock(&robot->intake.lock);
    return status;
}
