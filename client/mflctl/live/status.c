#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/live/robots.h"
#include "client/mflctl/show.h"

static void show_daemon(const json_t *daemon)
{
    double uptime_s = json_number_at(daemon, "uptime_s");
    show_line("mfld %s, pid %.0f, up %.0f:%02.0f:%02.0f, workers %.0f, kernel %s", json_text_at(daemon, "version"),
              json_number_at(daemon, "pid"), floor(uptime_s / 3600), floor(fmod(uptime_s, 3600) / 60),
              floor(fmod(uptime_s, 60)), json_number_at(daemon, "workers"), json_text_at(daemon, "kernel"));
    if (*json_text_at(daemon, "state_error"))
        show_line("The state cannot be saved: %s", json_text_at(daemon, "state_error"));
    if (*json_text_at(daemon, "stretch_error"))
        show_line("The last stretch was not kept: %s", json_text_at(daemon, "stretch_error"));
}

static void show_sensors(const json_t *sensors)
{
    struct columns table = {"llrrrrr"};
    columns_add_all(&table, "SENSOR\tHEALTH\tBIAS_X\tBIAS_Y\tBIAS_Z\tMISFIT_UT\tMISSING");
    for (size_t i = 0; i < json_array_size(sensors); i++) {
        const json_t *sensor = json_array_get(sensors, i);
        columns_add(&table, "%s", json_text_at(sensor, "name"));
        columns_add(&table, "%s", json_text_at(sensor, "health"));
        for (size_t axis = 0; axis < 3; axis++)
            columns_add_number(&table, 2, json_number_value(json_array_get(json_object_get(sensor, "bias_ut"), axis)));
        columns_add_number(&table, 2, json_number_at(sensor, "misfit_ut"));
        columns_add_number(&table, 0, json_number_at(sensor, "missing"));
    }
    columns_print(&table);
}

static void show_inputs(json_t *inputs)
{
    struct columns table = {"llrr"};
    columns_add_all(&table, "INPUT\tHEALTH\tHZ\tTEST_RATIO");
    for (void *at = json_object_iter(inputs); at; at = json_object_iter_next(inputs, at)) {
        const json_t *input = json_object_iter_value(at);
        columns_add(&table, "%s", json_object_iter_key(at));
        columns_add(&table, "%s", json_text_at(input, "health"));
        columns_add_number(&table, 0, json_number_at(input, "rate_hz"));
        columns_add_number(&table, 2, json_number_at(input, "test_ratio"));
    }
    columns_print(&table);
    putchar('\n');
}

static void show_details(const json_t *robot)
{
    const json_t *input = json_object_get(robot, "input"), *recording = json_object_get(robot, "recording");
    show_line("Input:     %s, %s", json_text_at(input, "endpoint"), json_text_at(input, "state"));
    show_line("Frames:    %.0f received, %.0f dropped, %.0f stale, %.0f malformed", json_number_at(input, "frames"),
              json_number_at(input, "dropped"), json_number_at(input, "stale"), json_number_at(input, "malformed"));
    if (*json_text_at(input, "error"))
        show_line("Fault:     %s", json_text_at(input, "error"));
    if (json_is_array(json_object_get(robot, "p")))
        show_line("Fit:       misfit %.2f (up to 1 is usual), field changed by %.1f uT, %.0f jumps",
                  json_number_at(robot, "misfit"), json_number_at(robot, "field_change_ut"),
                  json_number_at(robot, "resets"));
    if (json_number_at(robot, "bound_m") >= 0)
        show_line("Bound:     %.2f m; the alert limit is %g m", json_number_at(robot, "bound_m"),
                  json_number_at(robot, "alert_limit_m"));
    if (json_is_true(json_object_get(recording, "active")))
        show_line("Recording: %s", json_text_at(recording, "path"));
    putchar('\n');
    if (json_object_get(robot, "inputs"))
        show_inputs(json_object_get(robot, "inputs"));
    show_sensors(json_object_get(robot, "sensors"));
}

static void show_status(const json_t *reply)
{
    const json_t *robots = json_object_get(reply, "robots");
    size_t count = json_array_size(robots), advised = 0;
    show_daemon(json_object_get(reply, "daemon"));
    putchar('\n');
    if (count == 0) {
        show_line("There is no robot yet: add a [robot NAME] section to %s, then run 'mflctl reload'.",
                  json_text_at(json_object_get(reply, "daemon"), "config"));
        return;
    }
    struct columns table = robots_table();
    for (size_t i = 0; i < count; i++)
        robots_add(&table, json_array_get(robots, i));
    columns_print(&table);
    if (count == 1) {
        putchar('\n');
        show_details(json_array_get(robots, 0));
    }
    for (size_t i = 0; i < count; i++) {
        const json_t *robot = json_array_get(robots, i);
        if (!*json_text_at(robot, "advice"))
            continue;
        if (advised++ == 0)
            putchar('\n');
        show_line("%s: %s", json_text_at(robot, "robot"), json_text_at(robot, "advice"));
    }
}

static int run_status(const struct mfl_args *args, struct mfl_err *err)
{
    return remote_command(args, mfl_request_new("status", mfl_arg(args, "robot")), show_status, err);
}

const struct mfl_command status_command = {
    .name = "status",
    .summary = "Show the daemon and each robot's state, pose and health",
    .details = "For a single robot it also shows the bound, each input and each sensor.",
    .example = "mflctl status --robot r1",
    .options = (const struct mfl_option[]){{"robot", "NAME", "Only this robot", 'r'}, CONTROL_OPTIONS, {0}},
    .run = run_status,
};
