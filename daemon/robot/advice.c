/* Puts what the estimator finds into words. */
#include <stdarg.h>
#include <string.h>

#include "daemon/base/values.h"
#include "daemon/robot/internal.h"
#include "proto/file/units.h"

#define REPORT_EVERY_S 0.1
#define REPORT_EVERY_FRAMES 16 /* For when the stamps stand still. */
#define FAINTEST_UT 1.5        /* No bias cancels the field this well for long. */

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
        return "the pose fits, but the field has changed here; mend the map with `mflctl map heal` or `mflctl map "
               "update`";
    case MFL_REASON_UNCERTAIN:
        return "the bound on the error is past the alert limit: the field is flat here, or readings are few";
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

void advice_add(struct mfl_err *advice, const char *format, ...)
{
    size_t length = strlen(advice->text);
    if (length && length + 2 < sizeof advice->text)
        length = (size_t)(stpcpy(advice->text + length, "; ") - advice->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(advice->text + length, sizeof advice->text - length, format, arguments);
    va_end(arguments);
}

const char *input_name(enum mfl_input input)
{
    static const char *const names[MFL_INPUTS] = {"clock", "odometry", "gyroscope", "accelerometer"};
    return names[input];
}

static bool is_faulty(enum mfl_sensor_health health)
{
    return health != MFL_SENSOR_OK && health != MFL_SENSOR_DISTURBED;
}

/* Of readings in tesla nothing but the bias is left, which can pass for a sound field. */
static bool name_wrong_unit(const struct robot *robot, const struct mfl_report *report, struct mfl_err *advice)
{
    const struct mfl_pose *pose = &robot->tracker.last.pose;
    double size_ut = robot->tracker.size_ut;
    bool too_faint = pose->state != MFL_TRACKING && size_ut > 0 && size_ut < FAINTEST_UT;
    if (!too_faint && pose->reason != MFL_REASON_WRONG_UNIT)
        return false;
    return mfl_check_rig_unit(&robot->rig, size_ut, advice) ||
           mfl_check_rig_unit(&robot->rig, report->field_ut, advice);
}

static void advise_on_sensors(const struct mfl_rig *rig, const struct mfl_report *report, struct mfl_err *advice)
{
    for (enum mfl_sensor_health health = MFL_SENSOR_MISSING; is_faulty(health); health++) {
        size_t count = 0, first = 0;
        for (size_t i = rig->sensor_count; i--;) {
            count += report->sensors[i].health == health;
            first = report->sensors[i].health == health ? i : first;
        }
        const char *name = rig->sensors[first].name, *word = mfl_sensor_health_name(health);
        if (count == 1)
            advice_add(advice, "sensor %s is %s", name, word);
        else if (count)
            advice_add(advice, "sensor %s and %zu more are %s", name, count - 1, word);
    }
}

/* Faults come first, as the likely cause of whatever ails the pose. */
void robot_advise(const struct robot *robot, const struct mfl_report *report, struct mfl_err *advice)
{
    const struct tracker *tracker = &robot->tracker;
    *advice->text = '\0';
    if (name_wrong_unit(robot, report, advice))
        return;
    for (size_t i = 0; i < MFL_INPUTS; i++)
        if (report->inputs[i].fault)
            advice_add(advice, "%s", report->inputs[i].fault);
    if (tracker->last.seq)
        advise_on_sensors(&robot->rig, report, advice);
    const char *on_pose = *tracker->last.map ? explain(tracker->last.pose.reason) : "";
    if (*on_pose || *tracker->map_advice.text)
        advice_add(advice, "%s", *on_pose ? on_pose : tracker->map_advice.text);
}

/* Other reasons come and go within a state, but these need a person. */
static bool needs_a_person(enum mfl_reason reason)
{
    return reason == MFL_REASON_WRONG_UNIT || reason == MFL_REASON_BAD_CLOCK;
}

static bool state_has_news(const struct tracker *tracker)
{
    const struct mfl_pose *pose = &tracker->last.pose;
    return pose->state != tracker->announced.state ||
           (needs_a_person(pose->reason) && pose->reason != tracker->announced.reason);
}

static void announce_state(struct robot *robot, const struct mfl_report *report)
{
    struct tracker *tracker = &robot->tracker;
    enum mfl_state state = tracker->last.pose.state, previous = tracker->announced.state;
    enum mfl_reason reason = tracker->last.pose.reason;
    tracker->announced.state = state;
    tracker->announced.reason = reason;

    struct mfl_err advice;
    robot_advise(robot, report, &advice);
    json_t *details = json_pack("{ss ss}", "state", mfl_state_name(state), "previous", mfl_state_name(previous));
    int priority = state == MFL_LOST || needs_a_person(reason) ? LOG_WARNING : LOG_INFO;
    events_announce(&robot->events, (struct event){"state", mfl_reason_name(reason), priority, details}, "%s%s%s",
                    mfl_state_name(state), *advice.text ? ": " : "", advice.text);
}

static void announce_sensors(struct robot *robot, const struct mfl_report *report)
{
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        enum mfl_sensor_health health = report->sensors[i].health, previous = robot->tracker.announced.health[i];
        if (health == previous)
            continue;
        robot->tracker.announced.health[i] = health;
        const char *sensor = robot->rig.sensors[i].name, *word = mfl_sensor_health_name(health);
        json_t *details =
            json_pack("{ss ss ss}", "sensor", sensor, "health", word, "previous", mfl_sensor_health_name(previous));
        events_announce(&robot->events,
                        (struct event){"sensor", word, is_faulty(health) ? LOG_WARNING : LOG_INFO, details},
                        "sensor %s is %s", sensor, word);
    }
}

static bool is_well(struct mfl_input_report input)
{
    return !input.fault && (input.health == MFL_INPUT_ABSENT || input.health == MFL_INPUT_OK);
}

void robot_announce_input(struct robot *robot, enum mfl_input input, struct mfl_input_report before,
                          struct mfl_input_report now)
{
    if ((is_well(before) && is_well(now)) || (before.health == now.health && same_text(before.fault, now.fault)))
        return;
    const char *name = input_name(input), *health = mfl_input_health_name(now.health);
    struct event event = {
        "aid", health, is_well(now) ? LOG_INFO : LOG_WARNING,
        json_pack("{ss ss ss}", "input", name, "health", health, "previous", mfl_input_health_name(before.health))};
    if (now.fault)
        events_announce(&robot->events, event, "%s", now.fault);
    else
        events_announce(&robot->events, event, "the %s %s", name,
                        is_well(now)                     ? "is in use again"
                        : now.health == MFL_INPUT_SILENT ? "has fallen silent"
                                                         : "is set aside");
}

void robot_announce_stretch(struct robot *robot, const char *failure)
{
    if (failure)
        events_announce(&robot->events, (struct event){"stretch", "failed", LOG_ERR}, "a stretch was not kept: %s",
                        failure);
    else
        events_announce(&robot->events, (struct event){"stretch", "kept", LOG_INFO},
                        "kept a stretch where the field has changed, for `mflctl heal`");
}

bool robot_announce_changes(struct robot *robot, enum mfl_step step, struct mfl_report *report)
{
    struct tracker *tracker = &robot->tracker;
    double t_s = tracker->last.pose.t_s;
    double step_s = step == MFL_STEP_STALE ? 0 : t_s - atomic_exchange(&robot->events.frame_t_s, t_s);
    if (step == MFL_STEP_CLOCK_JUMP) {
        json_t *details = json_pack("{so}", "step_s", value_number(step_s));
        events_announce(&robot->events, (struct event){"clock", "jump", LOG_WARNING, details},
                        "the frames' clock stepped by %+.6g s; tracking carries on", step_s);
    }
    bool news = state_has_news(tracker);
    if (!news && fabs(t_s - tracker->announced.report_t_s) < REPORT_EVERY_S &&
        tracker->last.seq < tracker->announced.report_seq + REPORT_EVERY_FRAMES)
        return false;
    tracker->announced.report_t_s = t_s;
    tracker->announced.report_seq = tracker->last.seq;

    mfl_estimator_report(tracker->estimator, report);
    for (enum mfl_input input = 0; input < MFL_INPUTS; input++) {
        robot_announce_input(robot, input, tracker->announced.inputs[input], report->inputs[input]);
        tracker->announced.inputs[input] = report->inputs[input];
    }
    announce_sensors(robot, report);
    if (news)
        announce_state(robot, report);
    return true;
}
