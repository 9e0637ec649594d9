#include "daemon/storage/state.h"

#include <string.h>

#include "daemon/base/folder.h"
#include "daemon/base/values.h"
#include "proto/file/output.h"

#define FORMAT_NAME "mfld-state"
#define FORMAT_VERSION 1
#define DIGITS 10
#define MAX_BIAS_UT 1000

/* What the rig makes of one fixed reading. It moves with the sensor's bias, gain, mounting and unit. */
static struct vec3 calibration_mark(const struct mfl_rig *rig, size_t sensor)
{
    return mfl_rig_field_ut(rig, sensor, (struct vec3){1, 2, 3});
}

static struct vec3 read_bias(const json_t *sensors, const struct mfl_rig *rig, size_t index)
{
    const json_t *sensor = value_at(sensors, rig->sensors[index].name);
    struct vec3 bias_ut, saved_mark, mark = calibration_mark(rig, index);
    bool applies = value_read_place(value_at(sensor, "bias_ut"), &bias_ut) && vec3_norm(bias_ut) <= MAX_BIAS_UT &&
                   value_read_place(value_at(sensor, "calibration"), &saved_mark) &&
                   vec3_distance(saved_mark, mark) <= 1e-6 * vec3_norm(mark);
    return applies ? bias_ut : (struct vec3){0};
}

static struct mfl_map_ref read_ref(const json_t *value)
{
    struct mfl_map_ref ref;
    struct mfl_err ignored;
    const char *text = json_string_value(value);
    return text && mfl_map_ref_parse(text, &ref, &ignored) == 0 ? ref : (struct mfl_map_ref){0};
}

void saved_robot_read(const json_t *record, const struct mfl_robot_config *config, struct saved_robot *out)
{
    *out = (struct saved_robot){0};
    const json_t *choice = value_at(record, "choice"), *pose = value_at(record, "pose");
    if (same_text(json_string_value(value_at(choice, "configured")), config->map))
        out->chosen = read_ref(value_at(choice, "map"));

    struct mfl_map_ref site = read_ref(value_at(pose, "map"));
    memcpy(out->pose_map, site.name, sizeof out->pose_map);
    struct robot_findings *findings = &out->findings;
    findings->has_pose = *site.name && value_read_place(value_at(pose, "p"), &findings->pose.position_m) &&
                         value_read_quat(value_at(pose, "q"), &findings->pose.attitude);
    for (size_t i = 0; i < config->rig.sensor_count; i++)
        findings->biases_ut[i] = read_bias(value_at(record, "sensors"), &config->rig, i);
}

json_t *saved_robot_write(const struct saved_robot *saved, const struct mfl_robot_config *config)
{
    json_t *record = json_object(), *sensors = json_object();
    const struct mfl_map_ref *chosen = &saved->chosen;
    if (*chosen->name) {
        json_t *map =
            chosen->version ? json_sprintf("%s@%d", chosen->name, chosen->version) : json_string(chosen->name);
        value_put(record, "choice", json_pack("{so so}", "map", map, "configured", value_text(config->map)));
    }
    const struct robot_findings *findings = &saved->findings;
    if (findings->has_pose)
        value_put(record, "pose",
                  json_pack("{ss so so}", "map", saved->pose_map, "p", value_place(findings->pose.position_m), "q",
                            value_quat(findings->pose.attitude)));
    for (size_t i = 0; i < config->rig.sensor_count; i++)
        value_put(sensors, config->rig.sensors[i].name,
                  json_pack("{so so}", "bias_ut", value_vec3(findings->biases_ut[i]), "calibration",
                            value_vec3(calibration_mark(&config->rig, i))));
    value_put(record, "sensors", sensors);
    return record;
}

int state_read(const char *path, json_t **records, struct mfl_err *err)
{
    FILE *stream = fopen(path, "re");
    if (!stream)
        return file_fail(err, "read", path);
    json_error_t error;
    json_auto_t *state = json_loadf(stream, 0, &error);
    fclose(stream);
    if (!state)
        return mfl_fail(err, -EBADMSG, "%s:%d: %s", path, error.line, error.text);

    json_int_t version = json_integer_value(value_at(state, "version"));
    json_t *robots = json_object_get(state, "robots");
    bool ours = same_text(json_string_value(value_at(state, "format")), FORMAT_NAME);
    if (ours && version > FORMAT_VERSION)
        return mfl_fail(err, -ENOTSUP, "%s has format %lld, which needs a newer mfld", path, version);
    if (!ours || version < 1 || !json_is_object(robots))
        return mfl_fail(err, -EBADMSG, "%s is not a saved state of mfld", path);
    *records = json_incref(robots);
    return 0;
}

json_t *state_entry(const char *robot, json_t *record)
{
    json_auto_t *wrapped = json_pack("{sO}", robot, record);
    char *text = json_dumps(wrapped, JSON_REAL_PRECISION(DIGITS) | JSON_EMBED);
    json_t *entry = json_string(text);
    free(text);
    return entry;
}

int state_write(const char *path, json_t *entries, struct mfl_err *err)
{
    struct mfl_output output;
    int code = mfl_output_open(&output, path, err);
    if (code)
        return code;
    fprintf(output.stream, "{\"format\": \"%s\", \"version\": %d, \"robots\": {", FORMAT_NAME, FORMAT_VERSION);
    const char *robot, *separator = "\n";
    json_t *entry;
    json_object_foreach(entries, robot, entry)
    {
        fprintf(output.stream, "%s%s", separator, json_string_value(entry));
        separator = ",\n";
    }
    fputs("\n}}\n", output.stream);
    return mfl_output_commit(&output, err);
}
