/* A robot's work in the pool: frames become poses, and searches run beside them. */
#include "daemon/robot/internal.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/file/units.h"

/* Turns are equal in time, so under overload a robot that sends more, or costs more, loses only its own frames. */
#define TURN_S 0.0002
#define COST_FRAMES 8

#define ROBOT_OF(task, member) ((struct robot *)((char *)(task)-offsetof(struct robot, member)))

/* The estimator is asked only now. Had it been asked on joining the line, a whole fleet that starts at once would run
 * searches that are no longer needed, or whose readings are too old to use. */
static void take_search(void *argument)
{
    struct robot *robot = argument;
    struct tracker *tracker = robot_lock_tracker(robot);
    robot->search = pool_is_stopping(robot->pool) ? NULL : mfl_estimator_take_search(tracker->estimator);
    robot_unlock_tracker(robot);
}

static void finish_search(void *argument)
{
    struct robot *robot = argument;
    struct tracker *tracker = robot_lock_tracker(robot);
    if (pool_is_stopping(robot->pool))
        mfl_search_destroy(&robot->search);
    else if (robot->search)
        mfl_estimator_finish_search(tracker->estimator, &robot->search);
    tracker->in_line = false;
    robot_unlock_tracker(robot);
    robot_release(&robot);
}

static bool run_search(struct task *search_task)
{
    struct robot *robot = ROBOT_OF(search_task, search_task);
    pool_call(robot->pool, take_search, robot);
    if (robot->search)
        mfl_search_run(robot->search, pool_background_executor(robot->pool));
    pool_call(robot->pool, finish_search, robot);
    return false;
}

static void line_up_for_search(struct robot *robot)
{
    struct tracker *tracker = &robot->tracker;
    if (tracker->in_line || !mfl_estimator_wants_search(tracker->estimator))
        return;
    tracker->in_line = true;
    robot->references++;
    robot->search_task.run = run_search;
    pool_submit_background(robot->pool, &robot->search_task);
}

static void note_readings(struct robot *robot, const struct mfl_frame *frame)
{
    struct tracker *tracker = &robot->tracker;
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        tracker->missing[i] += !mfl_frame_has(frame, i);
    size_t sensor = tracker->last.seq % MFL_MAX(robot->rig.sensor_count, 1);
    if (mfl_frame_has(frame, sensor)) {
        double size_ut = mfl_rig_reading_size_ut(&robot->rig, sensor, frame->readings[sensor]);
        tracker->size_ut = isfinite(tracker->size_ut) ? tracker->size_ut + (size_ut - tracker->size_ut) / 8 : size_ut;
    }
}

static void answer_frame(struct robot *robot, const struct mfl_frame *frame)
{
    struct tracker *tracker = &robot->tracker;
    struct mfl_pose *pose = &tracker->last.pose;
    enum mfl_step step = mfl_estimator_step(tracker->estimator, frame, pose);
    tracker->last.seq++;
    struct mfl_packet packet;
    mfl_pose_encode(&packet, robot->name, &tracker->last);
    outbox_put(robot->events.outbox, (struct mfl_bytes){packet.data, packet.size});

    tracker->stale += step == MFL_STEP_STALE;
    note_readings(robot, frame);
    if (pose->state == MFL_TRACKING) {
        tracker->has_trusted = true;
        tracker->trusted = pose->body;
    }
    if (tracker->cutter)
        cutter_add_frame(tracker->cutter, frame, step);
    struct mfl_report report;
    if (robot_announce_changes(robot, step, &report) && tracker->cutter)
        cutter_judge(tracker->cutter, pose, &report);
    line_up_for_search(robot);
    tracker->has_work = mfl_estimator_has_work(tracker->estimator);
}

/* With both locks. Those that came after the frame wait, so that a backlog changes nothing of what it is given. */
static void hand_over_aids(struct robot *robot, const struct mfl_frame *frame)
{
    struct queue *aids = &robot->intake.aids;
    for (const struct aid *aid; (aid = queue_front(aids)) && aid->arrival_s <= frame->arrival_s;
         queue_pop(aids, NULL)) {
        if (robot->tracker.cutter)
            cutter_add_aid(robot->tracker.cutter, aid);
        if (aid->is_imu)
            mfl_estimator_add_imu(robot->tracker.estimator, aid->t_s, &aid->imu);
        else
            mfl_estimator_add_odometry(robot->tracker.estimator, aid->t_s, &aid->odometry);
    }
}

enum next { NEXT_FRAME, NEXT_TURN, NEXT_WORK, NEXT_REST };

/* *frame comes in with the arrival of the one just answered, or NaN. */
static enum next next_frame(struct robot *robot, double now_s, bool time_is_up, struct mfl_frame *frame)
{
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    intake->longest_delay_s = fmax(intake->longest_delay_s, now_s - frame->arrival_s);
    intake->dropped += queue_drop_older(&intake->queue, now_s - intake->max_delay_s);
    bool idle = !intake->queue.count;
    enum next next = (idle && !robot->tracker.has_work) || pool_is_stopping(robot->pool) ? NEXT_REST
                     : idle                                                              ? NEXT_WORK
                     : time_is_up                                                        ? NEXT_TURN
                                                                                         : NEXT_FRAME;
    if (next == NEXT_FRAME && queue_pop(&intake->queue, frame))
        hand_over_aids(robot, frame);
    intake->has_turn = next != NEXT_REST;
    pthread_mutex_unlock(&intake->lock);
    return next;
}

/* A mean, since most frames only join a batch and every few end one. */
static void note_cost(struct robot *robot, double cost_s)
{
    double before_s = robot->frame_cost_s;
    robot->frame_cost_s = isinf(before_s) ? cost_s : before_s + (cost_s - before_s) / COST_FRAMES;
}

/* What the estimator has put off waits for the next turn, by when the pose is on its way. In a fleet whose frames come
 * in step, all robots put off work at once, so that turn also lets the others' frames go first. */
static bool run_turn(struct task *turn)
{
    struct robot *robot = ROBOT_OF(turn, turn);
    /* The bus thread serves every robot, so it waits for none: the turn then goes to a worker. */
    struct tracker *tracker = pool_owns_this_thread() ? robot_lock_tracker(robot) : robot_try_tracker(robot);
    if (!tracker)
        return true;
    double now_s = mfl_monotonic_s(), until_s = now_s + TURN_S;
    if (tracker->has_work) {
        double began_s = now_s;
        mfl_estimator_work(tracker->estimator);
        tracker->has_work = false;
        now_s = mfl_monotonic_s();
        robot->frame_cost_s = robot->frame_cost_s + (now_s - began_s) / COST_FRAMES;
    }
    struct mfl_frame frame;
    frame.arrival_s = NAN;
    enum next next;
    while ((next = next_frame(robot, now_s, now_s >= until_s, &frame)) == NEXT_FRAME) {
        double began_s = now_s;
        answer_frame(robot, &frame);
        now_s = mfl_monotonic_s();
        note_cost(robot, now_s - began_s);
    }
    robot_unlock_tracker(robot);
    if (next == NEXT_REST)
        robot_release(&robot);
    else
        turn->can_wait = next == NEXT_WORK;
    return next != NEXT_REST;
}

struct task *robot_begin_turn(struct robot *robot)
{
    robot->references++;
    robot->turn.run = run_turn;
    return &robot->turn;
}

double robot_frame_cost_s(const struct robot *robot)
{
    return robot->frame_cost_s;
}
