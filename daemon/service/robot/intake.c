/* What comes in for a robot: frames, odometry and faults, and the recording of them. */
#include "daemon/service/robot/parts.h"
#include "proto/base/clock.h"

#define ODOMETRY_LASTS_S 0.25 /* Further from a frame's time than this, odometry has stopped. */

struct task *robot_take_frame(struct robot *robot, struct mfl_frame *frame)
{
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    if (!frame->has_odometry && fabs(frame->t_s - intake->odometry_t_s) <= ODOMETRY_LASTS_S) {
        frame->has_odometry = true;
        frame->odometry = intake->odometry;
    }
    if (intake->recorder)
        recorder_add(intake->recorder, frame);
    frame->has_odometry &= robot->uses_odometry;

    intake->frames++;
    intake->last_arrival_s = mfl_monotonic_s();
    intake->dropped += !queue_push(&intake->queue, frame, intake->last_arrival_s);
    bool had_turn = intake->has_turn;
    intake->has_turn = true;
    pthread_mutex_unlock(&intake->lock);

    if (had_turn)
        return NULL;
    robot->references++;
    return &robot->turn;
}

void robot_take_odometry(struct robot *robot, double t_s, struct mfl_odometry odometry)
{
    pthread_mutex_lock(&robot->intake.lock);
    robot->intake.odometry_t_s = t_s;
    robot->intake.odometry = odometry;
    robot->intake.odometry_messages++;
    pthread_mutex_unlock(&robot->intake.lock);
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
    robot->intake.port = *counts;
    pthread_mutex_unlock(&robot->intake.lock);
}

void robot_set_max_delay(struct robot *robot, double max_delay_s)
{
    pthread_mutex_lock(&robot->intake.lock);
    robot->intake.max_delay_s = max_delay_s;
    pthread_mutex_unlock(&robot->intake.lock);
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
    intake->watched.at_s = now_s;
    intake->watched.frames = intake->frames;
    intake->watched.dropped = intake->dropped;
    intake->watched.flowing = flowing;
    intake->watched.overloaded = dropped > 0;
    pthread_mutex_unlock(&intake->lock);

    struct herald *herald = &robot->herald;
    if (flowing && !was_flowing)
        herald_announce(herald, (struct event){"input", "flowing", LOG_INFO}, "frames come from %s", robot->endpoint);
    if (was_flowing && !flowing)
        herald_announce(herald, (struct event){"input", "stalled", LOG_WARNING}, "frames have stopped coming from %s",
                        robot->endpoint);
    if (dropped && !was_overloaded)
        herald_announce(herald, (struct event){"input", "overload", LOG_WARNING},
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
    int code = recorder_start(folder, max_bytes, &robot->rig, &robot->herald, &next, err);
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
