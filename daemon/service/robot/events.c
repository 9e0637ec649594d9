/* Puts what the estimator finds into words. */
#include "daemon/service/robot/parts.h"
#include "daemon/service/values.h"
#include "proto/file/units.h"

#define SENSORS_EVERY_S 0.1

static const char *explain(enum mfl_reason reason)
{
    switch (reason) {
    case MFL_REASON_NO_MATCH:
        return "no place on the map fits the readings yet; drive a little, and check the map and the rig if it lasts";
    case MFL_REASON_UNCONFIRMED:
        return "the field has yet to bear this pose out; driving a little helps";
    case MFL_REASON_AMBIGUOUS:
        return "several places fit; drive on, or give the pose with `mflctl set-pose`";
    case MFL_REASON_POOR_FIT:
        return "the readings contradict the pose: the robot is disturbed or was moved";
    case MFL_REASON_FIELD_CHANGED:
        return "the pose fits, but the field has changed here; survey this place again with `mflctl map update`";
    case MFL_REASON_UNCERTAIN:
        return "the pose is too uncertain to drive on: the field is flat here, or readings are few";
    case MFL_REASON_OFF_MAP:
        return "the robot has left the surveyed area";
    case MFL_REASON_NO_READINGS:
        return "there are no usable readings; check the input and the sensors";
    case MFL_REASON_BAD_CLOCK:
        return "the frames' stamps cannot be believed: check the driver's clock";
    case MFL_REASON_WRONG_UNIT:
        return "the readings are nowhere near the size of the map's field; check the rig's unit and gains";
    default:
        return "";
    }
}

void robot_advise(const struct robot *robot, struct mfl_err *advice)
{
    const struct tracker *tracker = &robot->tracker;
    if (tracker->last.pose.reason == MFL_REASON_WRONG_UNIT) {
        struct mfl_report report;
        mfl_estimator_report(tracker->estimator, &report);
        if (mfl_check_field_size(report.field_ut, robot->rig.ut_per_unit, advice))
            return;
    }
    const char *on_pose = tracker->map ? explain(tracker->last.pose.reason) : "";
    mfl_err_set(advice, "%s", *on_pose ? on_pose : tracker->map_advice.text);
}

static void announce_state(struct robot *robot)
{
    struct tracker *tracker = &robot->tracker;
    enum mfl_state state = tracker->last.pose.state, previous = tracker->announced.state;
    enum mfl_reason reason = tracker->last.pose.reason;
    /* Other reasons come and go within a state, but this one needs a person. */
    bool new_wrong_unit = reason == MFL_REASON_WRONG_UNIT && tracker->announced.reason != reason;
    if (state == previous && !new_wrong_unit)
        return;
    tracker->announced.state = state;
    tracker->announced.reason = reason;

    struct mfl_err advice;
    robot_advise(robot, &advice);
    json_t *details = json_pack("{ss ss}", "state", mfl_state_name(state), "previous", mfl_state_name(previous));
    int priority = state == MFL_LOST || new_wrong_unit ? LOG_WARNING : LOG_INFO;
    herald_announce(&robot->herald, (struct event){"state", mfl_reason_name(reason), priority, details}, "%s%s%s",
                    mfl_state_name(state), *advice.text ? ": " : "", advice.text);
}

static void announce_sensors(struct robot *robot)
{
    struct tracker *tracker = &robot->tracker;
    if (fabs(tracker->last.pose.t_s - tracker->announced.sensors_t_s) < SENSORS_EVERY_S)
        return;
    tracker->announced.sensors_t_s = tracker->last.pose.t_s;

    struct mfl_report report;
    mfl_estimator_report(tracker->estimator, &report);
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        enum mfl_sensor_health health = report.sensors[i].health, previous = tracker->announced.health[i];
        if (health == previous)
            continue;
        tracker->announced.health[i] = health;
        const char *sensor = robot->rig.sensors[i].name, *word = mfl_sensor_health_name(health);
        json_t *details =
            json_pack("{ss ss ss}", "sensor", sensor, "health", word, "previous", mfl_sensor_health_name(previous));
        bool faulty = health != MFL_SENSOR_OK && health != MFL_SENSOR_DISTURBED;
        herald_announce(&robot->herald, (struct event){"sensor", word, faulty ? LOG_WARNING : LOG_INFO, details},
                        "sensor %s is %s", sensor, word);
    }
}

void robot_announce_changes(struct robot *robot, enum mfl_step step)
{
    if (step == MFL_STEP_STALE)
        return;
    double t_s = robot->tracker.last.pose.t_s, step_s = t_s - atomic_exchange(&robot->herald.frame_t_s, t_s);
    if (step == MFL_STEP_CLOCK_JUMP) {
        json_t *details = json_pack("{so}", "step_s", value_number(step_s));
        herald_announce(&robot->herald, (struct event){"clock", "jump", LOG_WARNING, details},
                        "the frames' clock stepped by %+.6g s; tracking carries on", step_s);
    }
    announce_state(robot);
    announce_sensors(robot);
}
