/* A robot's status, as docs/control.md lists it. */
#include "daemon/base/values.h"
#include "daemon/robot/internal.h"
#include "proto/base/clock.h"

/* A copy of the tracker's side, so that no frame waits while the document is built. */
struct snapshot {
    struct mfl_pose_message last;
    struct mfl_report report;
    uint64_t stale, missing[MFL_MAX_SENSORS];
    struct mfl_err advice;
    struct aid_counts odometry, imu;
};

static void take_snapshot(struct robot *robot, struct snapshot *out)
{
    const struct tracker *tracker = robot_lock_tracker(robot);
    out->last = tracker->last;
    out->stale = tracker->stale;
    for (size_t i = 0; i < robot->rig.sensor_count; i++)
        out->missing[i] = tracker->missing[i];
    mfl_estimator_report(tracker->estimator, &out->report);
    robot_advise(robot, &out->report, &out->advice);
    robot_unlock_tracker(robot);
}

static json_t *describe_port(const struct port_counts *counts)
{
    json_t *port = json_object();
    value_put(port, "open", json_boolean(counts->open));
    value_put(port, "reopens", value_count(counts->reopens));
    value_put(port, "bytes", value_count(counts->bytes));
    value_put(port, "skipped_bytes", value_count(counts->skipped_bytes));
    value_put(port, "bad_frames", value_count(counts->bad_frames));
    value_put(port, "lost_frames", value_count(counts->lost_frames));
    value_put(port, "clock_resets", value_count(counts->clock_resets));
    return port;
}

/* Replaces the advice where the input is the trouble. */
static json_t *describe_input(struct robot *robot, struct snapshot *snapshot)
{
    struct intake *intake = &robot->intake;
    pthread_mutex_lock(&intake->lock);
    double age_s = mfl_monotonic_s() - intake->last_arrival_s, rate_hz = intake->watched.rate_hz;
    uint64_t frames = intake->frames, dropped = intake->dropped, malformed = intake->malformed;
    double delay_s = intake->watched.delay_s;
    bool lossy = intake->watched.lossy;
    snapshot->odometry = intake->odometry;
    snapshot->imu = intake->imu;
    struct port_counts port = intake->port;
    struct mfl_err fault = intake->fault;
    pthread_mutex_unlock(&intake->lock);

    bool flowing = age_s <= STALL_S;
    if (port.clock_fault) {
        snapshot->report.inputs[MFL_CLOCK] = board_clock_report(port.clock_fault);
        advice_add(&snapshot->advice, "%s", port.clock_fault);
    }
    if (lossy)
        advice_add(&snapshot->advice,
                   "frames vanish on %s: another program may be reading it (`mflctl doctor` names it), or the line is "
                   "noisy or too slow",
                   robot->endpoint);
    if (!flowing && *snapshot->last.map && snapshot->last.pose.reason != MFL_REASON_WRONG_UNIT)
        mfl_err_set(&snapshot->advice, "%s from %s: %s", frames ? "frames have stopped coming" : "no frame has come",
                    robot->endpoint, *fault.text ? fault.text : "check the sensors' driver and the robot's name");

    json_t *input = json_object();
    value_put(input, "endpoint", value_text(robot->endpoint));
    value_put(input, "state", value_text(flowing ? "flowing" : frames ? "stalled" : "waiting"));
    value_put(input, "age_s", value_number(age_s));
    value_put(input, "rate_hz", value_number(rate_hz));
    value_put(input, "delay_s", value_number(delay_s));
    value_put(input, "frames", value_count(frames));
    value_put(input, "poses", value_count(snapshot->last.seq));
    value_put(input, "dropped", value_count(dropped));
    value_put(input, "stale", value_count(snapshot->stale));
    value_put(input, "malformed", value_count(malformed));
    value_put(input, "odometry", value_count(snapshot->odometry.messages));
    value_put(input, "imu", value_count(snapshot->imu.messages));
    value_put(input, "error", value_text(fault.text));
    value_put(input, "serial", robot->has_port ? describe_port(&port) : json_null());
    return input;
}

static json_t *describe_health(const struct snapshot *snapshot)
{
    const struct aid_counts *counts[MFL_INPUTS] = {
        [MFL_ODOMETRY] = &snapshot->odometry, [MFL_GYROSCOPE] = &snapshot->imu, [MFL_ACCELEROMETER] = &snapshot->imu};
    json_t *inputs = json_object();
    for (enum mfl_input i = 0; i < MFL_INPUTS; i++) {
        const struct mfl_input_report *report = &snapshot->report.inputs[i];
        bool counted = counts[i] && counts[i]->messages;
        json_t *input = json_object();
        value_put(input, "health", value_text(mfl_input_health_name(report->health)));
        value_put(input, "test_ratio", value_number(report->health == MFL_INPUT_ABSENT ? NAN : report->test_ratio));
        value_put(input, "fault", value_text(report->fault));
        value_put(input, "rate_hz", value_number(counted ? counts[i]->rate_hz : NAN));
        value_put(input, "age_s", value_number(counted ? mfl_monotonic_s() - counts[i]->last_arrival_s : NAN));
        value_put(inputs, input_name(i), input);
    }
    return inputs;
}

static json_t *describe_sensors(const struct mfl_rig *rig, const struct snapshot *snapshot)
{
    json_t *sensors = json_array();
    for (size_t i = 0; i < rig->sensor_count; i++) {
        const struct mfl_sensor_report *report = &snapshot->report.sensors[i];
        json_t *sensor = json_object();
        value_put(sensor, "name", value_text(rig->sensors[i].name));
        value_put(sensor, "health", value_text(mfl_sensor_health_name(report->health)));
        value_put(sensor, "bias_ut", value_vec3(report->bias_ut));
        value_put(sensor, "misfit_ut", value_number(report->misfit_ut));
        value_put(sensor, "missing", value_count(snapshot->missing[i]));
        json_array_append_new(sensors, sensor);
    }
    return sensors;
}

static void describe_pose(json_t *status, const struct mfl_pose *pose)
{
    bool known = pose->has_estimate;
    value_put(status, "t", value_number(pose->t_s));
    value_put(status, "p", known ? value_vec3(pose->body.position_m) : json_null());
    value_put(status, "q", known ? value_quat(pose->body.attitude) : json_null());
    value_put(status, "resets", value_count(pose->resets));
    value_put(status, "bound_m", value_number(known ? pose->bound_m : NAN));
    value_put(status, "sigma_m", value_number(known ? sqrt(pose->covariance[0][0] + pose->covariance[1][1]) : NAN));
    value_put(status, "sigma_rad", value_number(known ? sqrt(pose->covariance[5][5]) : NAN));
}

json_t *robot_status(struct robot *robot)
{
    struct snapshot snapshot;
    take_snapshot(robot, &snapshot);
    const struct mfl_pose_message *last = &snapshot.last;
    json_t *input = describe_input(robot, &snapshot), *status = json_object();
    value_put(status, "robot", value_text(robot->name));
    value_put(status, "estimator", value_text(mfl_method_name(robot->tuning.method)));
    value_put(status, "time", value_number(mfl_clock_s(CLOCK_REALTIME)));
    value_put(status, "state", value_text(mfl_state_name(last->pose.state)));
    value_put(status, "reason", value_text(mfl_reason_name(last->pose.reason)));
    value_put(status, "advice", value_text(snapshot.advice.text));
    value_put(status, "map", value_text(last->map));
    value_put(status, "map_version", *last->map ? value_count(last->map_version) : json_null());
    describe_pose(status, &last->pose);
    value_put(status, "alert_limit_m", value_number(robot->tuning.alert_limit_m));
    value_put(status, "misfit", value_number(snapshot.report.misfit));
    value_put(status, "field_change_ut", value_number(snapshot.report.field_change_ut));
    value_put(status, "hypotheses", value_count(snapshot.report.hypotheses));
    value_put(status, "input", input);
    value_put(status, "inputs", describe_health(&snapshot));
    value_put(status, "sensors", describe_sensors(&robot->rig, &snapshot));
    value_put(status, "recording", robot_recording_status(robot));
    return status;
}

void robot_publish_status(struct robot *robot)
{
    json_t *status = robot_status(robot);
    events_publish(&robot->events, MFL_TOPIC_STATUS, status);
    json_decref(status);
}

enum mfl_state robot_state(struct robot *robot)
{
    enum mfl_state state = robot_lock_tracker(robot)->last.pose.state;
    robot_unlock_tracker(robot);
    return state;
}
