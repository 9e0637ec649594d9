#include "client/mflctl/rig/doctor/doctor.h"

#include <pwd.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"

#define DEFAULT_LISTEN_S 3

struct visit {
    struct findings findings;
    const struct mfl_config *config;
    struct account account;
    double listen_s;
    json_t *status; /* NULL if the daemon gave none. */
};

/* The map that the daemon is on may not be the configured one. Release with free(). */
static char *map_in_use(const struct mfl_robot_config *robot, const json_t *entry)
{
    const char *name = json_string_value(json_object_get(entry, "map"));
    if (name)
        return mfl_format("%s@%.0f", name, json_number_at(entry, "map_version"));
    return robot->map ? mfl_strdup(robot->map) : NULL;
}

/* Whether its rig could be read. */
static bool examine_robot(struct visit *visit, const struct mfl_robot_config *robot)
{
    struct findings *findings = &visit->findings;
    const json_t *entry = status_of_robot(visit->status, robot->name);
    struct mfl_rig rig;
    findings->robot = robot->name;
    check_robot_permissions(findings, robot, &visit->account);
    bool has_rig = check_rig(findings, robot->rig_path, &rig);
    char *map = map_in_use(robot, entry);
    check_map(findings, visit->config->database, map, has_rig ? &rig : NULL);
    free(map);
    if (robot->serial_device)
        check_port_holders(findings, robot->serial_device,
                           (long)json_integer_value(json_object_get(json_object_get(visit->status, "daemon"), "pid")));
    /* A serial port has one reader, so the daemon's word must do while it is that. */
    if (has_rig && !(robot->serial_device && entry))
        check_input(findings, robot, &rig, visit->listen_s);
    if (visit->status)
        check_robot_status(findings, robot, entry);
    findings->robot = NULL;
    return has_rig;
}

/* All that mfld --check does: the keys, the rules for TCP, and serial columns against the rig. */
static void check_as_daemon_would(struct findings *findings, const char *path)
{
    struct mfl_config *config;
    struct mfl_err err;
    if (mfl_config_load(path, &config, &err) < 0)
        find(findings, PROBLEM, "configuration", NULL, "%s", err.text);
    else
        mfl_config_free(&config);
}

static int examine(struct visit *visit, const struct mfl_args *args, const char *path, struct mfl_err *err)
{
    const struct mfl_config *config = visit->config;
    const char *only = mfl_arg(args, "robot");
    if (only && !mfl_config_robot(config, only))
        return mfl_fail(err, -ENOENT, "%s has no robot '%s'", path, only);
    if (config->robot_count == 0)
        find(&visit->findings, WARNING, "configuration", "add a section [robot NAME] with rig, map and input",
             "%s names no robot", path);
    else
        find(&visit->findings, FINE, "configuration", NULL, "%s names %zu robot%s", path, config->robot_count,
             config->robot_count == 1 ? "" : "s");
    check_permissions(&visit->findings, config, &visit->account);
    int rc = check_daemon(&visit->findings, config, args, &visit->status, err);
    if (rc < 0)
        return rc;
    bool has_rigs = true;
    for (const struct mfl_robot_config *robot = config->robots; robot < config->robots + config->robot_count; robot++)
        if (!only || strcmp(only, robot->name) == 0)
            has_rigs &= examine_robot(visit, robot);
    if (has_rigs) /* Or else it would stop at the fault that is already told. */
        check_as_daemon_would(&visit->findings, path);
    json_decref(visit->status);
    return 0;
}

static void conclude(const struct findings *findings)
{
    size_t problems = findings->counts[PROBLEM], warnings = findings->counts[WARNING];
    if (findings->list) {
        json_t *result = json_pack("{sb sO}", "ok", problems == 0, "findings", findings->list);
        print_json(result);
        json_decref(result);
    } else {
        printf("%zu problem%s, %zu warning%s\n", problems, problems == 1 ? "" : "s", warnings,
               warnings == 1 ? "" : "s");
    }
}

static int doctor(const struct mfl_args *args, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "config") ? mfl_arg(args, "config") : MFL_DEFAULT_CONFIG;
    const char *user = mfl_arg(args, "user");
    if (!user && strcmp(path, MFL_DEFAULT_CONFIG) == 0 && getpwnam(SERVICE_USER))
        user = SERVICE_USER;
    struct visit visit = {.listen_s = DEFAULT_LISTEN_S};
    int rc = mfl_arg_number(args, "listen", 0.01, 3600, &visit.listen_s, err);
    if (rc == 0)
        rc = account_find(user, &visit.account, err);
    if (rc < 0)
        return rc;
    visit.findings.list = mfl_arg(args, "json") ? json_array() : NULL;
    struct mfl_config *config = NULL;
    int loaded = mfl_config_read(path, &config, err);
    visit.config = config;
    if (loaded < 0)
        find(&visit.findings, PROBLEM, "configuration",
             loaded == -ENOENT ? "name the file with -c" : "correct the file; mfld.conf(5) explains every key", "%s",
             err->text);
    else
        rc = examine(&visit, args, path, err);
    if (rc == 0)
        conclude(&visit.findings);
    mfl_config_free(&config);
    json_decref(visit.findings.list);
    return rc < 0 ? rc : visit.findings.counts[PROBLEM] > 0;
}

const struct mfl_command doctor_command = {
    .name = "doctor",
    .operands = "",
    .summary = "Check configuration, rig, map, permissions and live input, and say what to fix",
    .details = "It changes nothing, and works whether or not mfld is running. The exit status is 1 if it finds a "
               "problem; warnings alone leave it at 0.",
    .example = "mflctl doctor -c /etc/mfld/mfld.conf",
    .options =
        (const struct mfl_option[]){
            {"config", "FILE", "The configuration of mfld (default: " MFL_DEFAULT_CONFIG ")", 'c'},
            {"robot", "NAME", "Examine only this robot", 'r'},
            {"user", "NAME", "The user that mfld runs as (default: mfld for the default file, or else you)"},
            {"listen", "SECONDS", "How long to wait for each robot's frames (default: 3)"},
            KEY_OPTIONS,
            TIMEOUT_OPTION,
            JSON_OPTION,
            {0},
        },
    .run = doctor,
};
