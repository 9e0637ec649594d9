/* Checks that need the whole configuration, or the files that it names. */
#include <string.h>

#include "proto/config/draft.h"
#include "proto/file/rig.h"
#include "proto/serial/decoder.h"

/* Puts the key's place in front of the error, or its section's where the key was left out. */
static int blame(const struct draft *draft, size_t section, const char *key, struct mfl_err *err)
{
    size_t line = 1;
    MFL_EACH (o, &draft->origins)
        if (o->section == section && (!*o->key || strcmp(o->key, key) == 0))
            line = o->line;
    return mfl_fail_within(err, -EINVAL, "%s:%zu", draft->given_path, line);
}

#define refuse(draft, section, key, err, ...) (mfl_err_set(err, __VA_ARGS__), blame(draft, section, key, err))

static size_t times_bound(const struct mfl_config *config, const char *endpoint)
{
    size_t times = 0;
    for (size_t i = 0; i < config->publish.count; i++)
        times += strcmp(config->publish.items[i], endpoint) == 0;
    for (size_t i = 0; i < config->control.count; i++)
        times += strcmp(config->control.items[i], endpoint) == 0;
    return times;
}

static int check_bound_once(const struct draft *draft, const char *key, const struct mfl_endpoints *endpoints,
                            struct mfl_err *err)
{
    for (size_t i = 0; i < endpoints->count; i++)
        if (times_bound(&draft->config, endpoints->items[i]) > 1)
            return refuse(draft, DAEMON_SECTION, key, err, "%s is used twice", endpoints->items[i]);
    return 0;
}

/* NULL for a serial input with no aid_input. */
static const char *endpoint_of(const struct mfl_robot_config *robot, const char **key)
{
    *key = robot->serial_device ? "aid_input" : "input";
    return robot->serial_device ? robot->aid_input : robot->input;
}

static int check_robot(const struct draft *draft, size_t index, struct mfl_err *err)
{
    const struct mfl_robot_config *robots = draft->config.robots, *robot = &robots[index];
    if (!robot->rig_path || !robot->input)
        return refuse(draft, index, "", err, "[robot %s] lacks the key '%s'", robot->name,
                      robot->rig_path ? "input" : "rig");
    if (robot->aid_input && !robot->serial_device)
        return refuse(draft, index, "aid_input", err,
                      "aid_input goes with a serial input; on the bus, aids come with the frames");
    const char *key, *endpoint = endpoint_of(robot, &key);
    if (endpoint && times_bound(&draft->config, endpoint))
        return refuse(draft, index, key, err, "mfld itself binds %s; %s is where the sensors' driver publishes",
                      endpoint, key);
    if (robot->security.server_key && (!endpoint || strncmp(endpoint, "tcp://", 6) != 0))
        return refuse(draft, index, "input_key", err, "input_key protects only a tcp:// input");
    if (robot->security.server_key && !robot->security.secret_key)
        return refuse(draft, index, "input_key", err, "input_key needs a secret_key under [daemon]");
    for (const struct mfl_robot_config *other = robots; robot->serial_device && other < robot; other++)
        if (strcmp(other->input, robot->input) == 0)
            return refuse(draft, index, "input", err, "robot %s already reads %s", other->name, robot->serial_device);
    return 0;
}

int mfl_config_check_keys(const struct draft *draft, struct mfl_err *err)
{
    const struct mfl_config *config = &draft->config;
    if (check_bound_once(draft, "control", &config->control, err) < 0 ||
        check_bound_once(draft, "publish", &config->publish, err) < 0)
        return -EINVAL;
    if (config->security.authorized_keys && !config->security.secret_key)
        return refuse(draft, DAEMON_SECTION, "authorized_keys", err,
                      "authorized_keys needs a secret_key beside it; mflctl keygen makes one");
    for (size_t i = 0; i < config->robot_count; i++)
        if (check_robot(draft, i, err) < 0)
            return -EINVAL;
    return 0;
}

static int check_security(const struct draft *draft, const char *key, const struct mfl_endpoints *endpoints,
                          struct mfl_err *err)
{
    for (size_t i = 0; i < endpoints->count; i++)
        if (mfl_security_check(&draft->config.security, endpoints->items[i], MFL_BIND, err) < 0)
            return blame(draft, DAEMON_SECTION, key, err);
    return 0;
}

static int load_robot(struct draft *draft, size_t index, struct mfl_err *err)
{
    struct mfl_robot_config *robot = &draft->config.robots[index];
    if (mfl_rig_read(robot->rig_path, &robot->rig, err) < 0)
        return blame(draft, index, "rig", err);
    if (robot->serial_device && mfl_serial_check(&robot->serial, &robot->rig, err) < 0)
        return blame(draft, index, "serial_columns", err);
    const char *key, *endpoint = endpoint_of(robot, &key);
    if (endpoint && mfl_security_check(&robot->security, endpoint, MFL_CONNECT, err) < 0)
        return blame(draft, index, key, err);
    return 0;
}

int mfl_config_load_files(struct draft *draft, struct mfl_err *err)
{
    const struct mfl_config *config = &draft->config;
    const struct mfl_security *security = &config->security;
    struct mfl_key_pair pair;
    struct mfl_grant grant;
    if (security->secret_key && mfl_key_pair_load(security->secret_key, &pair, err) < 0)
        return blame(draft, DAEMON_SECTION, "secret_key", err);
    if (security->authorized_keys && mfl_authorized_keys_find(security->authorized_keys, NULL, &grant, err) < 0)
        return blame(draft, DAEMON_SECTION, "authorized_keys", err);
    if (check_security(draft, "publish", &config->publish, err) < 0 ||
        check_security(draft, "control", &config->control, err) < 0)
        return -EINVAL;
    for (size_t i = 0; i < config->robot_count; i++)
        if (load_robot(draft, i, err) < 0)
            return -EINVAL;
    return 0;
}
