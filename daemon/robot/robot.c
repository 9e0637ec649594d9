/* A robot's life, and the commands that it takes. */
#include <string.h>

#include "daemon/robot/internal.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

#define END_OF_DRIVE_S 3.0

struct robot *robot_create(const struct mfl_robot_config *config, struct pool *pool, struct outbox *outbox)
{
    struct robot *robot = mfl_alloc(1, sizeof *robot);
    memcpy(robot->name, config->name, sizeof robot->name);
    robot->endpoint = mfl_strdup(config->input);
    robot->rig = config->rig;
    robot->tuning = config->tuning;
    robot->uses_odometry = config->odometry;
    robot->uses_imu = config->imu;
    robot->has_port = config->serial_device != NULL;
    robot->pool = pool;
    robot->events = (struct events){.robot = robot->name, .outbox = outbox, .frame_t_s = NAN};
    robot->references = 1;
    robot->frame_cost_s = INFINITY;

    robot->intake = (struct intake){
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .queue = queue_of_frames(robot->rig.sensor_count, QUEUE_FRAMES),
        .aids = queue_of_aids(),
        .max_delay_s = INFINITY,
        .last_arrival_s = NAN,
        .odometry.last_arrival_s = NAN,
        .imu.last_arrival_s = NAN,
        .longest_delay_s = NAN,
        .watched = {.at_s = mfl_monotonic_s(), .delay_s = NAN},
    };
    robot->tracker = (struct tracker){
        .turnstile = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .estimator = mfl_estimator_create(&robot->rig, &config->tuning, pool_executor(pool)),
        .size_ut = NAN,
        .map_advice = {"the map is still being loaded"},
        .last.pose = {.t_s = NAN, .state = MFL_SEARCHING, .reason = MFL_REASON_NO_MAP},
        .announced = {.state = MFL_SEARCHING, .reason = MFL_REASON_NO_MAP, .report_t_s = NAN},
    };
    return robot;
}

void robot_release(struct robot **robot)
{
    struct robot *self = *robot;
    *robot = NULL;
    if (!self || --self->references)
        return;
    recorder_destroy(&self->intake.recorder);
    queue_clear(&self->intake.queue);
    queue_clear(&self->intake.aids);
    cutter_destroy(&self->tracker.cutter);
    mfl_estimator_destroy(&self->tracker.estimator);
    free(self->endpoint);
    free(self);
}

const char *robot_name(const struct robot *robot)
{
    return robot->name;
}

/* Mutexes are not fair, and a busy worker would take this one back before a waiting command woke. Whoever waits
 * holds the turnstile, so the worker queues behind. */
struct tracker *robot_lock_tracker(struct robot *robot)
{
    pthread_mutex_lock(&robot->tracker.turnstile);
    pthread_mutex_lock(&robot->tracker.lock);
    pthread_mutex_unlock(&robot->tracker.turnstile);
    return &robot->tracker;
}

struct tracker *robot_try_tracker(struct robot *robot)
{
    return pthread_mutex_trylock(&robot->tracker.lock) == 0 ? &robot->tracker : NULL;
}

void robot_unlock_tracker(struct robot *robot)
{
    pthread_mutex_unlock(&robot->tracker.lock);
}

static void forget_pose(struct tracker *tracker, enum mfl_state state, enum mfl_reason reason)
{
    tracker->has_trusted = false;
    tracker->last.pose.has_estimate = false;
    tracker->last.pose.state = state;
    tracker->last.pose.reason = reason;
}

static int give_hint(struct tracker *tracker, const struct mfl_hint *hint, struct mfl_err *err)
{
    int code = mfl_estimator_set_pose(tracker->estimator, hint, err);
    if (code)
        return code;
    forget_pose(tracker, hint->doubtful ? MFL_SEARCHING : MFL_DEGRADED, MFL_REASON_UNCONFIRMED);
    return 0;
}

int robot_use_map(struct robot *robot, const struct map_change *change, struct mfl_err *err)
{
    int code = change->hint ? mfl_hint_check(change->hint, &robot->rig, change->map, err) : 0;
    if (code)
        return code;

    struct tracker *tracker = robot_lock_tracker(robot);
    bool same_site = strcmp(tracker->last.map, change->ref.name) == 0;
    if (!same_site && tracker->cutter)
        cutter_break(tracker->cutter);
    tracker->map_advice.text[0] = '\0';
    memcpy(tracker->last.map, change->ref.name, sizeof tracker->last.map);
    tracker->last.map_version = (uint32_t)change->ref.version;
    mfl_estimator_use_map(tracker->estimator, change->map, same_site);
    if (!same_site)
        forget_pose(tracker, MFL_SEARCHING, MFL_REASON_NO_READINGS);
    if (change->hint)
        code = give_hint(tracker, change->hint, err);
    if (change->hint && change->hint_was_saved) {
        tracker->has_trusted = true;
        tracker->trusted = change->hint->body;
    }
    json_t *details = json_pack("{ss si}", "map", change->ref.name, "map_version", change->ref.version);
    events_announce(&robot->events, (struct event){"map", change->reason, LOG_INFO, details}, "using map %s@%d",
                    change->ref.name, change->ref.version);
    robot_unlock_tracker(robot);
    return code;
}

void robot_lacks_map(struct robot *robot, const char *advice)
{
    struct tracker *tracker = robot_lock_tracker(robot);
    if (*advice && strcmp(tracker->map_advice.text, advice) != 0)
        log_say((struct log_entry){LOG_WARNING, "map", robot->name, "no_map"}, "%s", advice);
    mfl_err_set(&tracker->map_advice, "%s", advice);
    robot_unlock_tracker(robot);
}

static int require_map(const struct robot *robot, struct mfl_err *err)
{
    return *robot->tracker.last.map ? 0 : mfl_fail(err, -EINVAL, "%s: %s", robot->name, robot->tracker.map_advice.text);
}

int robot_set_pose(struct robot *robot, const struct mfl_hint *hint, struct mfl_err *err)
{
    struct tracker *tracker = robot_lock_tracker(robot);
    int code = require_map(robot, err);
    if (!code)
        code = give_hint(tracker, hint, err);
    robot_unlock_tracker(robot);
    return code;
}

int robot_relocalize(struct robot *robot, const struct mfl_region *region, struct mfl_err *err)
{
    struct tracker *tracker = robot_lock_tracker(robot);
    int code = require_map(robot, err);
    if (!code)
        code = mfl_estimator_relocalize(tracker->estimator, region, err);
    if (!code)
        forget_pose(tracker, MFL_SEARCHING, MFL_REASON_NO_READINGS);
    robot_unlock_tracker(robot);
    return code;
}

void robot_cut_stretches(struct robot *robot, bool wanted)
{
    struct tracker *tracker = robot_lock_tracker(robot);
    if (!wanted)
        cutter_destroy(&tracker->cutter);
    else if (!tracker->cutter)
        tracker->cutter = cutter_create(robot->name, tracker->last.map, &robot->rig);
    robot_unlock_tracker(robot);
}

struct stretch *robot_take_stretch(struct robot *robot)
{
    struct cutter *cutter = robot_lock_tracker(robot)->cutter;
    pthread_mutex_lock(&robot->intake.lock);
    bool silent = !robot->intake.has_turn && mfl_monotonic_s() - robot->intake.last_arrival_s > END_OF_DRIVE_S;
    pthread_mutex_unlock(&robot->intake.lock);
    if (cutter && silent && cutter_is_cutting(cutter))
        cutter_break(cutter);
    struct stretch *stretch = cutter ? cutter_take(cutter) : NULL;
    robot_unlock_tracker(robot);
    return stretch;
}

void robot_findings(struct robot *robot, struct robot_findings *out)
{
    struct mfl_report report;
    const struct tracker *tracker = robot_lock_tracker(robot);
    out->has_pose = tracker->has_trusted;
    out->pose = tracker->trusted;
    mfl_estimator_report(tracker->estimator, &report);
    robot_unlock_tracker(robot);
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        out->biases_ut[i] = report.sensors[i].bias_ut;
}

void robot_set_biases(struct robot *robot, const struct vec3 *biases_ut)
{
    mfl_estimator_set_biases(robot_lock_tracker(robot)->estimator, biases_ut);
    robot_unlock_tracker(robot);
}
