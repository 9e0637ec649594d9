#include "client/mflctl/web/fleet.h"

#include <math.h>
#include <string.h>

#include "client/mflctl/show.h"
#include "proto/base/memory.h"

/* What a family has a series for. */
enum scope { ROBOT, INPUT, SENSOR };

/* One of those: its labels, and its entry in the robot's row or status. */
struct subject {
    const json_t *row, *part;
    const char *label, *name;
};

struct family {
    const char *name, *help;
    enum scope scope;
    void (*write)(const struct family *family, const struct subject *subject, FILE *out);
    const char *key; /* Within the subject's part; a dot leads into an object. */
};

static void write_label(const char *label, const char *text, FILE *out)
{
    fprintf(out, ",%s=\"", label);
    for (; *text; text++) {
        if (strchr("\\\"\n", *text))
            fputc('\\', out);
        fputc(*text == '\n' ? 'n' : *text, out);
    }
    fputc('"', out);
}

/* label may be NULL. What is unknown has no series. */
static void write_series(const struct family *family, const struct subject *subject, const char *label,
                         const char *text, double value, FILE *out)
{
    if (isnan(value))
        return;
    fprintf(out, "%s{robot=\"%s\"", family->name, json_text_at(subject->row, "robot"));
    if (subject->label)
        write_label(subject->label, subject->name, out);
    if (label)
        write_label(label, text, out);
    fprintf(out, "} %.15g\n", value);
}

static const json_t *value_at(const json_t *object, const char *key)
{
    size_t length = strcspn(key, ".");
    const json_t *value = json_object_getn(object, key, length);
    return key[length] ? value_at(value, key + length + 1) : value;
}

static bool is_silent(const struct subject *subject)
{
    return strcmp(json_text_at(subject->row, "state"), "silent") == 0;
}

static double number_of(const struct family *family, const struct subject *subject)
{
    const json_t *value = value_at(subject->part, family->key);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

/* For what stays true when a robot falls silent, as counts do. */
static void lasting(const struct family *family, const struct subject *subject, FILE *out)
{
    write_series(family, subject, NULL, NULL, number_of(family, subject), out);
}

/* For what was true when it was said. */
static void current(const struct family *family, const struct subject *subject, FILE *out)
{
    if (!is_silent(subject))
        lasting(family, subject, out);
}

/* For what was true of the last pose. */
static void of_pose(const struct family *family, const struct subject *subject, FILE *out)
{
    const char *state = json_text_at(subject->row, "state");
    if (strcmp(state, "stalled") != 0 && strcmp(state, "waiting") != 0)
        current(family, subject, out);
}

static void microtesla(const struct family *family, const struct subject *subject, FILE *out)
{
    if (!is_silent(subject))
        write_series(family, subject, NULL, NULL, 1e-6 * number_of(family, subject), out);
}

static void tracking(const struct family *family, const struct subject *subject, FILE *out)
{
    write_series(family, subject, NULL, NULL, strcmp(json_text_at(subject->row, "state"), "tracking") == 0, out);
}

static void heard(const struct family *family, const struct subject *subject, FILE *out)
{
    write_series(family, subject, NULL, NULL, !is_silent(subject), out);
}

static void each_state(const struct family *family, const struct subject *subject, FILE *out)
{
    static const char *const states[] = {"tracking", "degraded", "lost", "searching", "stalled", "waiting", "silent"};
    const char *state = json_text_at(subject->row, "state");
    for (size_t i = 0; i < COUNT(states); i++)
        write_series(family, subject, "state", states[i], strcmp(state, states[i]) == 0, out);
}

static void healthy(const struct family *family, const struct subject *subject, FILE *out)
{
    if (!is_silent(subject))
        write_series(family, subject, NULL, NULL, strcmp(json_text_at(subject->part, "health"), "ok") == 0, out);
}

static void map_version(const struct family *family, const struct subject *subject, FILE *out)
{
    write_series(family, subject, "map", json_text_at(subject->row, "map"), number_of(family, subject), out);
}

/* clang-format off */
static const struct family families[] = {
    {"mfld_up", "Whether the robot's daemon has been heard in the last 3 s.", ROBOT, heard},
    {"mfld_tracking", "Whether the robot is tracking now: 0 also when it is stalled or silent.", ROBOT, tracking},
    {"mfld_state", "1 for the state that the robot is in.", ROBOT, each_state},
    {"mfld_heard_age_seconds", "Time since the robot's last pose or status.", ROBOT, lasting, "age_s"},
    {"mfld_bound_meters", "The true position is within this, 999 times in 1,000.", ROBOT, of_pose, "bound_m"},
    {"mfld_alert_limit_meters", "The largest bound that counts as tracking.", ROBOT, lasting, "status.alert_limit_m"},
    {"mfld_misfit_ratio", "How badly the pose fits, over what is expected.", ROBOT, of_pose, "status.misfit"},
    {"mfld_field_change_teslas", "The offset from the map that all sensors share.", ROBOT, microtesla,
     "status.field_change_ut"},
    {"mfld_map_version", "The version of the map that the robot uses.", ROBOT, map_version, "map_version"},
    {"mfld_pose_delay_seconds", "The longest time from a frame to its pose in the last second.", ROBOT, current,
     "status.input.delay_s"},
    {"mfld_frames_total", "Frames received.", ROBOT, lasting, "status.input.frames"},
    {"mfld_frames_dropped_total", "Frames given up under overload.", ROBOT, lasting, "status.input.dropped"},
    {"mfld_frames_stale_total", "Frames repeated or out of order.", ROBOT, lasting, "status.input.stale"},
    {"mfld_messages_malformed_total", "Input that could not be read.", ROBOT, lasting, "status.input.malformed"},
    {"mfld_poses_total", "Poses published.", ROBOT, lasting, "status.input.poses"},
    {"mfld_pose_resets_total", "Jumps of the pose.", ROBOT, lasting, "status.resets"},
    {"mfld_input_rate_hertz", "The input's samples in the last second.", INPUT, current, "rate_hz"},
    {"mfld_input_age_seconds", "Time since the input's last sample.", INPUT, current, "age_s"},
    {"mfld_input_healthy", "Whether the input is flowing and in use.", INPUT, healthy},
    {"mfld_sensor_healthy", "Whether the magnetometer is in use.", SENSOR, healthy},
    {"mfld_sensor_missing_readings_total", "Frames that lacked this magnetometer.", SENSOR, lasting, "missing"},
};
/* clang-format on */

/* The frames count as an input too. One that the robot does not have is left out. */
static void write_inputs(const struct family *family, const json_t *row, FILE *out)
{
    json_t *status = json_object_get(row, "status"), *input = json_copy(json_object_get(status, "input"));
    if (json_is_object(input)) {
        bool flowing = strcmp(json_text_at(input, "state"), "flowing") == 0;
        json_object_set_new(input, "health", json_string(flowing ? "ok" : "silent"));
        family->write(family, &(struct subject){row, input, "input", "frames"}, out);
    }
    json_decref(input);
    const char *name;
    json_object_foreach(json_object_get(status, "inputs"), name, input)
    {
        if (strcmp(json_text_at(input, "health"), "absent") != 0)
            family->write(family, &(struct subject){row, input, "input", name}, out);
    }
}

static void write_sensors(const struct family *family, const json_t *row, FILE *out)
{
    const json_t *sensors = value_at(row, "status.sensors");
    for (size_t i = 0; i < json_array_size(sensors); i++) {
        const json_t *sensor = json_array_get(sensors, i);
        family->write(family, &(struct subject){row, sensor, "sensor", json_text_at(sensor, "name")}, out);
    }
}

static void write_heading(const char *name, const char *help, FILE *out)
{
    fprintf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, strstr(name, "_total") ? "counter" : "gauge");
}

void metrics_write(struct fleet *fleet, FILE *out)
{
    json_t *rows = fleet_live(fleet, true);
    for (const struct family *family = families; family < families + COUNT(families); family++) {
        write_heading(family->name, family->help, out);
        for (size_t i = 0; i < json_array_size(rows); i++) {
            const json_t *row = json_array_get(rows, i);
            if (family->scope == ROBOT)
                family->write(family, &(struct subject){row, row}, out);
            else
                (family->scope == INPUT ? write_inputs : write_sensors)(family, row, out);
        }
    }
    write_heading("mfld_console_robots", "Robots that the console has heard or expects.", out);
    fprintf(out, "mfld_console_robots %zu\n", json_array_size(rows));
    write_heading("mfld_console_ignored_messages_total", "Unreadable, or from one robot too many.", out);
    fprintf(out, "mfld_console_ignored_messages_total %zu\n", fleet_ignored_messages(fleet));
    json_decref(rows);
}
