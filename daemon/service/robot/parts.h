/* The inside of a robot, for the files of this folder. The intake and the tracker have a lock each, so that frames
 * can come in while a worker is busy. Nobody holds both. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "daemon/service/robot/herald.h"
#include "daemon/service/robot/queue.h"
#include "daemon/service/robot/recorder.h"
#include "daemon/service/robot/robot.h"
#include "proto/wire/bus.h"

#define STALL_S 1.0

struct intake {
    pthread_mutex_t lock;
    struct frame_queue queue;
    bool has_turn; /* It is waiting in the pool, or running. */
    double max_delay_s, last_arrival_s;
    double odometry_t_s; /* NaN while there is none. */
    struct mfl_odometry odometry;
    uint64_t frames, dropped, malformed, odometry_messages;
    struct port_counts port;
    struct mfl_err fault;
    struct log_limit fault_limit;
    struct recorder *recorder; /* The current or last one, or NULL. */

    struct {
        double at_s, rate_hz;
        uint64_t frames, dropped;
        bool flowing, overloaded;
    } watched; /* As robot_watch_input last saw it. */
};

struct tracker {
    pthread_mutex_t turnstile, lock; /* Through robot_lock_tracker. */
    struct mfl_estimator *estimator;
    struct mfl_map *map;
    bool in_line;                 /* The search task is waiting in the pool, or running. */
    struct mfl_pose_message last; /* Commands update it too, so that status need not wait for a frame. */
    bool has_trusted;
    struct transform trusted;
    uint64_t stale, missing[MFL_MAX_SENSORS];
    struct mfl_err map_advice;

    struct {
        enum mfl_state state;
        enum mfl_reason reason;
        double sensors_t_s;
        enum mfl_sensor_health health[MFL_MAX_SENSORS];
    } announced;
};

struct robot {
    char name[MFL_NAME_SIZE];
    char *endpoint;
    struct mfl_rig rig;
    enum mfl_method method;
    bool uses_odometry, has_port;
    struct pool *pool;
    bool has_work; /* The estimator does. It belongs to the turn. */
    struct herald herald;

    atomic_uint references; /* The owner's, and one for each task that is out. */
    struct task turn, search_task;
    _Atomic double frame_cost_s;
    struct intake intake;
    struct tracker tracker;
};

struct tracker *robot_lock_tracker(struct robot *robot);
void robot_unlock_tracker(struct robot *robot);

/* The tasks. */
bool robot_run_turn(struct task *turn);
bool robot_run_search(struct task *search_task);

/* With the tracker locked. Tells of what changed with the last frame. */
void robot_announce_changes(struct robot *robot, enum mfl_step step);
/* With the tracker locked. Writes a sentence on the last pose's reason, or nothing if all is well. */
void robot_advise(const struct robot *robot, struct mfl_err *advice);
