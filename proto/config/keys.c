/* Every key, and how its value is read. */
#include <stdint.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "proto/config/draft.h"
#include "proto/file/number.h"
#include "proto/map_ref.h"
#include "proto/pose.h"

#define BLANKS " \t"
#define SERIAL_PREFIX "serial:"

enum { MOST_NUMBERS = 7, RESPELLED_SIZE = MOST_NUMBERS * MFL_NUMBER_SIZE };

struct setting {
    struct draft *draft;
    struct mfl_robot_config *robot;
    const struct mfl_ini_entry *entry;
    void *field;
};

struct key {
    const char *name;
    int (*set)(const struct setting *setting, struct mfl_err *err);
    size_t offset;
};

/* The prefix, then the path as seen from the file's folder. */
static const char *resolve(struct draft *draft, const char *prefix, const char *path)
{
    if (path[0] == '/')
        return draft_keep(draft, mfl_format("%s%s", prefix, path));
    return draft_keep(draft, mfl_format("%s%s/%s", prefix, draft->folder, path));
}

static int set_path(const struct setting *s, struct mfl_err *err)
{
    if (strncmp(s->entry->value, "~/", 2) == 0)
        return mfl_fail(err, -EINVAL, "%s starts with ~, which only a shell understands; write it out", s->entry->key);
    *(const char **)s->field = resolve(s->draft, "", s->entry->value);
    return 0;
}

static int set_switch(const struct setting *s, struct mfl_err *err)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < COUNT(words); i++) {
        if (strcasecmp(s->entry->value, words[i]) == 0) {
            *(bool *)s->field = i % 2;
            return 0;
        }
    }
    return mfl_fail(err, -EINVAL, "%s must be yes or no, not '%s'", s->entry->key, s->entry->value);
}

/* Digits alone: 1,024 and 1.024 mean different things in different countries. */
static int set_count(const struct setting *s, size_t min, size_t max, size_t unit, struct mfl_err *err)
{
    const char *text = s->entry->value;
    unsigned long count = strtoul(text, NULL, 10);
    if (text[strspn(text, "0123456789")] || count < min || count > max)
        return mfl_fail(err, -EINVAL, "%s must be a whole number from %zu to %zu, not '%s'", s->entry->key, min, max,
                        text);
    *(size_t *)s->field = count * unit;
    return 0;
}

static int set_workers(const struct setting *s, struct mfl_err *err)
{
    return set_count(s, 0, MFL_MAX_WORKERS, 1, err);
}

#define MOST_MIB MFL_MIN((size_t)1 << 20, SIZE_MAX >> 20)

static int set_mebibytes(const struct setting *s, struct mfl_err *err)
{
    return set_count(s, 1, MOST_MIB, 1 << 20, err);
}

static int set_quota(const struct setting *s, struct mfl_err *err)
{
    return set_count(s, 0, MOST_MIB, 1 << 20, err);
}

static int set_delay(const struct setting *s, struct mfl_err *err)
{
    double *delay_s = s->field;
    if (mfl_ini_numbers(s->entry, delay_s, 1, err) < 0 || *delay_s < 0.01 || *delay_s > 3600)
        return mfl_fail(err, -EINVAL, "%s must be from 0.01 to 3600 seconds, not '%s'", s->entry->key, s->entry->value);
    return 0;
}

static int read_endpoint(struct draft *draft, const char *text, enum mfl_socket_side side, const char **out,
                         struct mfl_err *err)
{
    const char *path = mfl_endpoint_path(text);
    *out = path && *path && !strchr("@*", *path) ? resolve(draft, "ipc://", path) : draft_keep(draft, mfl_strdup(text));
    return mfl_endpoint_check(*out, side, err);
}

/* Blanks and commas part endpoints only before a transport, so an ipc path may hold them. */
static size_t endpoint_length(const char *text)
{
    for (size_t length = 0;; length++) {
        size_t gap = strspn(text + length, BLANKS ",");
        const char *next = text + length + gap;
        if (!*next || (gap && strncmp(next + strcspn(next, BLANKS ",:"), "://", 3) == 0))
            return length;
        length += gap;
    }
}

static int set_endpoints(const struct setting *s, struct mfl_err *err)
{
    struct mfl_endpoints *endpoints = s->field;
    const char *text = s->entry->value;
    endpoints->count = 0;
    do {
        if (endpoints->count == MFL_MAX_ENDPOINTS)
            return mfl_fail(err, -EINVAL, "%s takes at most %d endpoints", s->entry->key, MFL_MAX_ENDPOINTS);
        size_t length = endpoint_length(text);
        const char *endpoint = draft_keep(s->draft, mfl_format("%.*s", (int)length, text));
        int result = read_endpoint(s->draft, endpoint, MFL_BIND, &endpoints->items[endpoints->count++], err);
        if (result < 0)
            return result;
        text += length + strspn(text + length, BLANKS ",");
    } while (*text);
    return 0;
}

static int set_input(const struct setting *s, struct mfl_err *err)
{
    const char *text = s->entry->value;
    if (strncmp(text, "/dev/", 5) == 0)
        return mfl_fail(err, -EINVAL, "a serial port is written " SERIAL_PREFIX "%s", text);
    if (strncmp(text, SERIAL_PREFIX, strlen(SERIAL_PREFIX)) != 0)
        return read_endpoint(s->draft, text, MFL_CONNECT, &s->robot->input, err);
    text += strlen(SERIAL_PREFIX);
    text += strspn(text, BLANKS);
    if (!*text)
        return mfl_fail(err, -EINVAL, "name the device, as in " SERIAL_PREFIX "/dev/ttyACM0");
    s->robot->input = resolve(s->draft, SERIAL_PREFIX, text);
    s->robot->serial_device = s->robot->input + strlen(SERIAL_PREFIX);
    return 0;
}

static int set_aid_input(const struct setting *s, struct mfl_err *err)
{
    return read_endpoint(s->draft, s->entry->value, MFL_CONNECT, s->field, err);
}

/* A file, or else the key's own characters. */
static int set_public_key(const struct setting *s, struct mfl_err *err)
{
    const char **key = s->field;
    int result = set_path(s, err);
    if (result == 0 && strlen(s->entry->value) == MFL_KEY_LENGTH && access(*key, F_OK) < 0)
        *key = draft_keep(s->draft, mfl_strdup(s->entry->value));
    return result;
}

static int set_map(const struct setting *s, struct mfl_err *err)
{
    struct mfl_map_ref ref;
    s->robot->map = draft_keep(s->draft, mfl_strdup(s->entry->value));
    return mfl_map_ref_parse(s->robot->map, &ref, err);
}

/* A file may have decimal commas, which the parsers shared with the command line do not take. */
static bool respell_numbers(const struct setting *s, size_t count, char text[RESPELLED_SIZE], struct mfl_err *err)
{
    double numbers[MOST_NUMBERS];
    if (mfl_ini_numbers(s->entry, numbers, count, err) < 0)
        return false;
    for (size_t i = 0; i < count; i++) {
        text = mfl_put_exact(text, numbers[i]);
        *text++ = i + 1 < count ? ' ' : '\0';
    }
    return true;
}

static int set_initial_pose(const struct setting *s, struct mfl_err *err)
{
    struct transform *pose = s->field;
    char text[RESPELLED_SIZE];
    if (!(respell_numbers(s, 3, text, err) || respell_numbers(s, 7, text, err)) ||
        mfl_parse_typed_pose(text, pose, err) < 0)
        return mfl_fail(err, -EINVAL, "%s must be X Y YAW_DEG or X Y Z QX QY QZ QW, not '%s'", s->entry->key,
                        s->entry->value);
    if (fabs(quat_norm(pose->attitude) - 1) > 0.1)
        return mfl_fail(err, -EINVAL, "%s has a quaternion of length %g, not 1", s->entry->key,
                        quat_norm(pose->attitude));
    pose->attitude = quat_normalized(pose->attitude);
    s->robot->has_initial_pose = true;
    return 0;
}

static int set_serial(const struct setting *s, struct mfl_err *err)
{
    return mfl_serial_settings_set(s->field, s->entry->key, s->entry->value, err);
}

static int set_tuning(const struct setting *s, struct mfl_err *err)
{
    return mfl_tuning_set(s->field, s->entry->key, s->entry->value, err);
}

static int set_tuning_number(const struct setting *s, struct mfl_err *err)
{
    char text[RESPELLED_SIZE];
    return respell_numbers(s, 1, text, err) ? mfl_tuning_set(s->field, s->entry->key, text, err) : -EINVAL;
}

#define DAEMON(field) offsetof(struct mfl_config, field)
static const struct key daemon_keys[] = {
    {"database", set_path, DAEMON(database)},
    {"state_dir", set_path, DAEMON(state_dir)},
    {"recordings_dir", set_path, DAEMON(recordings_dir)},
    {"publish", set_endpoints, DAEMON(publish)},
    {"control", set_endpoints, DAEMON(control)},
    {"secret_key", set_path, DAEMON(security.secret_key)},
    {"authorized_keys", set_path, DAEMON(security.authorized_keys)},
    {"insecure", set_switch, DAEMON(security.insecure)},
    {"workers", set_workers, DAEMON(workers)},
    {"max_delay", set_delay, DAEMON(max_delay_s)},
    {"max_map_mb", set_mebibytes, DAEMON(max_map_bytes)},
    {"max_recording_mb", set_mebibytes, DAEMON(max_recording_bytes)},
    {"max_stretches_mb", set_quota, DAEMON(max_stretches_bytes)},
    {0},
};

#define ROBOT(field) offsetof(struct mfl_robot_config, field)
static const struct key robot_keys[] = {
    {"rig", set_path, ROBOT(rig_path)},
    {"map", set_map, ROBOT(map)},
    {"input", set_input, ROBOT(input)},
    {"aid_input", set_aid_input, ROBOT(aid_input)},
    {"input_key", set_public_key, ROBOT(security.server_key)},
    {"insecure", set_switch, ROBOT(security.insecure)},
    {"odometry", set_switch, ROBOT(odometry)},
    {"imu", set_switch, ROBOT(imu)},
    {"alert_limit_m", set_tuning_number, ROBOT(tuning)},
    {"initial_pose", set_initial_pose, ROBOT(initial_pose)},
    {"serial_baud", set_serial, ROBOT(serial)},
    {"serial_framing", set_serial, ROBOT(serial)},
    {"serial_columns", set_serial, ROBOT(serial)},
    {"estimator", set_tuning, ROBOT(tuning)},
    {"seed", set_tuning, ROBOT(tuning)},
    {"idf_samples", set_tuning, ROBOT(tuning)},
    {"idf_lambda", set_tuning_number, ROBOT(tuning)},
    {"idf_outlier", set_tuning_number, ROBOT(tuning)},
    {"idf_acceleration", set_tuning_number, ROBOT(tuning)},
    {"idf_turn_rate", set_tuning_number, ROBOT(tuning)},
    {0},
};

static const struct key *find_key(const struct key *keys, const char *name)
{
    while (keys->name && strcmp(keys->name, name) != 0)
        keys++;
    return keys->name ? keys : NULL;
}

static int refuse_key(const struct key *keys, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    if (find_key(daemon_keys, entry->key))
        return mfl_fail(err, -EINVAL, "the key '%s' belongs under [daemon]", entry->key);
    if (find_key(robot_keys, entry->key))
        return mfl_fail(err, -EINVAL, "the key '%s' belongs under [robot NAME]", entry->key);
    const char *known[MFL_MAX(COUNT(daemon_keys), COUNT(robot_keys))] = {NULL};
    for (size_t i = 0; keys[i].name; i++)
        known[i] = keys[i].name;
    return mfl_ini_unknown_key(entry, known, err);
}

int mfl_config_set(struct draft *draft, struct mfl_robot_config *robot, const struct mfl_ini_entry *entry,
                   struct mfl_err *err)
{
    const struct key *keys = robot ? robot_keys : daemon_keys, *key = find_key(keys, entry->key);
    if (!key)
        return refuse_key(keys, entry, err);
    if (!*entry->value)
        return mfl_fail(err, -EINVAL, "%s has no value; give one or remove the line", key->name);
    char *section = robot ? (char *)robot : (char *)&draft->config;
    return key->set(&(struct setting){draft, robot, entry, section + key->offset}, err);
}
