/* The inside of a robot, for the files of this folder. The intake and the tracker have a lock each, so that frames
 * can come in while a worker is busy. Whoever needs both takes the tracker's first. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "daemon/robot/events.h"
#include "daemon/robot/queue.h"
#include "daemon/robot/recorder.h"
#include "daemon/robot/robot.h"
#include "proto/wire/bus.h"

#define STALL_S 1.0

struct intake {
    pthread_mutex_t lock;
    struct queue queue, aids;
    bool has_turn; /* It is waiting in the pool, or running. */
    double max_delay_s, last_arrival_s;
    uint64_t frames, dropped, malformed;
    struct aid_counts {
        uint64_t messages, watched_messages;
        double last_arrival_s, rate_hz;
    } odometry, imu;
    double longest_delay_s; /* From a frame's arrival to its pose, since it was last watched. NaN for none. */
    struct port_counts port;
    struct mfl_err fault;
    struct log_limit fault_limit;
    struct recorder *recorder; /* The current or last one, or NULL. */

    struct {
        double at_s, rate_hz, delay_s;
        uint64_t frames, dropped, lost_frames;
        bool flowing, overloaded, lossy;
    } watched; /* As robot_watch_input last saw it. */
};

struct tracker {
    pthread_mutex_t turnstile, lock; /* Through robot_lock_tracker. */
    struct mfl_estimator *estimator;
    bool has_work;                /* The estimator does. */
    bool in_line;                 /* The search task is waiting in the pool, or running. */
    struct mfl_pose_message last; /* Commands update it too, so that status need not wait for a frame. */
    bool has_trusted;
    struct transform trusted; /* The last pose that was tracking. */
    double size_ut;           /* Of recent readings, to tell a wrong unit by. NaN before the first. */
    uint64_t stale, missing[MFL_MAX_SENSORS];
    struct mfl_err map_advice;
    struct cutter *cutter; /* Or NULL. */

    struct {
        enum mfl_state state;
        enum mfl_reason reason;
        double report_t_s;
        uint64_t report_seq;
        enum mfl_sensor_health health[MFL_MAX_SENSORS];
        struct mfl_input_report inputs[MFL_INPUTS];
    } announced;
};

struct robot {
    char name[MFL_NAME_SIZE];
    char *endpoint;
    struct mfl_rig rig;
    struct mfl_tuning tuning;
    bool uses_odometry, uses_imu, has_port;
    struct pool *pool;
    struct events events;

    atomic_uint references; /* The owner's, and one for each task that is out. */
    struct task turn, search_task;
    struct mfl_search *search; /* It belongs to the search task. */
    _Atomic double frame_cost_s;
    struct intake intake;
    struct tracker tracker;
};

struct tracker *robot_lock_tracker(struct robot *robot);
struct tracker *robot_try_tracker(struct robot *robot); /* NULL if that would mean waiting. */
void robot_unlock_tracker(struct robot *robot);

/* The task that answers its frames, which holds a reference until it has run out of them. */
struct task *robot_begin_turn(struct robot *robot);

/* With the tracker locked. Tells of what changed with the last frame. Now and then that takes a report, and returns
 * true. */
bool robot_announce_changes(struct robot *robot, enum mfl_step step, struct mfl_report *report);
/* With the tracker locked. Writes what is wrong with the pose, the inputs and the sensors, or nothing if all is well.
 */
void robot_advise(const struct robot *robot, const struct mfl_report *report, struct mfl_err *advice);
/* Adds a clause to the advice. */
__attribute__((format(printf, 2, 3))) void advice_add(struct mfl_err *advice, const char *format, ...);
void robot_announce_input(struct robot *robot, enum mfl_input input, struct mfl_input_report before,
                          struct mfl_input_report now);

/* A serial board's clock is judged before the estimator sees it. */
static inline struct mfl_input_report board_clock_report(const char *fault)
{
    return (struct mfl_input_report){fault ? MFL_INPUT_SET_ASIDE : MFL_INPUT_OK, NAN, fault};
}

const char *input_name(enum mfl_input input);
