/* What a running daemon says of itself and its robots. */
#include "client/mflctl/rig/doctor/doctor.h"

#include "client/libmfl/link.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"
#include "proto/file/output.h"

static void judge_daemon(struct findings *findings, const struct mfl_config *config, const json_t *daemon)
{
    if (!mfl_same_file(json_text_at(daemon, "config"), config->path))
        find(findings, WARNING, "daemon", "give that file with -c, or restart mfld with this one",
             "it runs with another configuration, %s", json_text_at(daemon, "config"));
    else if (strcmp(json_text_at(daemon, "version"), MFL_VERSION) != 0)
        find(findings, WARNING, "daemon", "restart it after an upgrade", "it is version %s, and mflctl is " MFL_VERSION,
             json_text_at(daemon, "version"));
    else
        find(findings, FINE, "daemon", NULL, "mfld " MFL_VERSION " is running, on the %s kernel",
             json_text_at(daemon, "kernel"));
    if (*json_text_at(daemon, "state_error"))
        find(findings, PROBLEM, "daemon", "make room in the state folder, and let mfld write there",
             "it cannot save its state: %s", json_text_at(daemon, "state_error"));
    if (*json_text_at(daemon, "stretch_error"))
        find(findings, WARNING, "daemon", NULL, "the last stretch was not kept: %s",
             json_text_at(daemon, "stretch_error"));
}

int check_daemon(struct findings *findings, const struct mfl_config *config, const struct mfl_args *args,
                 json_t **status, struct mfl_err *err)
{
    struct remote remote;
    char *endpoint = remote_endpoint_among(&config->control);
    int rc = remote_init(&remote, args, err);
    if (rc == 0)
        rc = remote_connect(&remote, MFL_LINK_CONTROL, endpoint, err);
    if (rc == 0)
        rc = remote_request(&remote, mfl_request_new("status", NULL), err);
    *status = rc == 0 ? json_incref(remote.reply) : NULL;
    if (rc == 0)
        judge_daemon(findings, config, json_object_get(*status, "daemon"));
    else if (rc == -ECONNREFUSED)
        find(findings, WARNING, "daemon", "start it: sudo systemctl start mfld, or mfld -c FILE",
             "it is not running: nothing answers at %s", endpoint);
    else if (rc != -MFL_EUSAGE)
        find(findings, PROBLEM, "daemon", NULL, "%s", err->text);
    remote_close(&remote);
    free(endpoint);
    return rc == -MFL_EUSAGE ? rc : 0;
}

const json_t *status_of_robot(const json_t *status, const char *robot)
{
    const json_t *robots = json_object_get(status, "robots");
    for (size_t i = 0; i < json_array_size(robots); i++)
        if (strcmp(json_text_at(json_array_get(robots, i), "robot"), robot) == 0)
            return json_array_get(robots, i);
    return NULL;
}

static void judge_inputs(struct findings *findings, const struct mfl_robot_config *robot, const json_t *entry)
{
    json_t *inputs = json_object_get(entry, "inputs");
    for (void *at = json_object_iter(inputs); at; at = json_object_iter_next(inputs, at)) {
        const char *health = json_text_at(json_object_iter_value(at), "health");
        const char *fault = json_text_at(json_object_iter_value(at), "fault");
        if (*fault)
            find(findings, WARNING, "status", "mend its driver; mfld takes it back once it agrees", "%s", fault);
        else if (strcmp(health, "ok") != 0 && strcmp(health, "absent") != 0)
            find(findings, WARNING, "status", "check its driver", "the %s is %s", json_object_iter_key(at), health);
    }
    const json_t *input = json_object_get(entry, "input");
    if (robot->aid_input && json_number_at(input, "odometry") + json_number_at(input, "imu") == 0)
        find(findings, WARNING, "status", "start the driver that publishes odom/ROBOT or imu/ROBOT there",
             "nothing has come from %s", robot->aid_input);
}

void check_robot_status(struct findings *findings, const struct mfl_robot_config *robot, const json_t *entry)
{
    if (!entry) {
        find(findings, PROBLEM, "status", "run mflctl reload", "the daemon does not know this robot yet");
        return;
    }
    const json_t *input = json_object_get(entry, "input"), *sensors = json_object_get(entry, "sensors");
    const char *advice = json_string_value(json_object_get(entry, "advice")), *error = json_text_at(input, "error");
    if (strcmp(json_text_at(input, "state"), "flowing") != 0) {
        find(findings, PROBLEM, "status",
             strncmp(json_text_at(input, "endpoint"), "serial:", 7) == 0
                 ? "plug the board in, and make the serial_ keys agree with it"
                 : "start the sensors' driver, and let mfld reach its socket",
             "the daemon gets no frames from %s%s%s", json_text_at(input, "endpoint"), *error ? ": " : "", error);
        return;
    }
    if (json_number_at(input, "dropped") > 0)
        find(findings, WARNING, "status", "give mfld more workers, or send fewer frames",
             "%.0f frames were dropped under overload", json_number_at(input, "dropped"));
    for (size_t i = 0; i < json_array_size(sensors); i++) {
        const json_t *sensor = json_array_get(sensors, i);
        if (strcmp(json_text_at(sensor, "health"), "ok") != 0)
            find(findings, WARNING, "status", "check its cable, and look for magnets and motors near it",
                 "sensor %s is %s", json_text_at(sensor, "name"), json_text_at(sensor, "health"));
    }
    judge_inputs(findings, robot, entry);
    bool tracking = strcmp(json_text_at(entry, "state"), "tracking") == 0;
    find(findings, tracking ? FINE : WARNING, "status", advice, "%s (%s)", json_text_at(entry, "state"),
         json_text_at(entry, "reason"));
}
