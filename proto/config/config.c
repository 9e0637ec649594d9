#include "proto/config/config.h"

#include <libgen.h>
#include <string.h>

#include "proto/config/draft.h"

static int add_robot(struct draft *draft, const char *name, struct mfl_err *err)
{
    struct mfl_config *config = &draft->config;
    if (!*name)
        return mfl_fail(err, -EINVAL, "name the robot, as in [robot r1]");
    if (mfl_name_check("robot", name, err) < 0)
        return -EINVAL;
    if (config->robot_count == MFL_MAX_ROBOTS)
        return mfl_fail(err, -E2BIG, "one daemon serves at most %d robots", MFL_MAX_ROBOTS);
    config->robots =
        mfl_reserve(config->robots, &draft->robot_capacity, config->robot_count + 1, sizeof *config->robots);
    struct mfl_robot_config *robot = &config->robots[config->robot_count++];
    *robot = (struct mfl_robot_config){
        .serial = mfl_serial_settings_default(), .odometry = true, .imu = true, .tuning = mfl_tuning_default()};
    snprintf(robot->name, sizeof robot->name, "%s", name);
    return 0;
}

static int refuse_section(const char *section, struct mfl_err *err)
{
    struct mfl_nearest nearest = {.typed = section};
    mfl_nearest_offer(&nearest, "daemon");
    mfl_nearest_offer(&nearest, "robot");
    if (nearest.best)
        return mfl_fail(err, -EINVAL, "unknown section [%s]; did you mean [%s]?", section, nearest.best);
    return mfl_fail(err, -EINVAL, "unknown section [%.80s]; a configuration has [daemon] and [robot NAME]", section);
}

static int visit(void *context, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    struct draft *draft = context;
    struct mfl_config *config = &draft->config;
    bool of_robot = strcmp(entry->section, "robot") == 0;
    int result = 0;
    if (entry->key)
        result = mfl_config_set(draft, of_robot ? &config->robots[config->robot_count - 1] : NULL, entry, err);
    else if (of_robot)
        result = add_robot(draft, entry->name, err);
    else if (strcmp(entry->section, "daemon") != 0)
        result = refuse_section(entry->section, err);
    else if (*entry->name)
        result = mfl_fail(err, -EINVAL, "[daemon] takes no name");

    const char *key = entry->key ? draft_keep(draft, mfl_strdup(entry->key)) : "";
    *MFL_PUSH(&draft->origins) = (struct origin){of_robot ? config->robot_count - 1 : DAEMON_SECTION, key, entry->line};
    return result;
}

static int locate(struct draft *draft, const char *path, struct mfl_err *err)
{
    char *for_folder = mfl_strdup(path), *for_name = mfl_strdup(path), *folder = realpath(dirname(for_folder), NULL);
    int result = folder ? 0 : -errno;
    if (folder) {
        draft->given_path = draft_keep(draft, mfl_strdup(path));
        draft->folder = draft_keep(draft, folder);
        draft->config.path = draft_keep(draft, mfl_format("%s/%s", folder, basename(for_name)));
    } else {
        mfl_err_set(err, "cannot read %s: %s", path, strerror(-result));
    }
    free(for_folder);
    free(for_name);
    return result;
}

/* The defaults that depend on other keys. */
static void complete(struct draft *draft)
{
    struct mfl_config *config = &draft->config;
    const char *from_systemd = getenv("STATE_DIRECTORY"); /* A list parted by colons. */
    if (!config->state_dir && from_systemd && from_systemd[0] == '/')
        config->state_dir = draft_keep(draft, mfl_format("%.*s", (int)strcspn(from_systemd, ":"), from_systemd));
    if (!config->state_dir)
        config->state_dir = draft->folder;
    if (!config->database)
        config->database = draft_keep(draft, mfl_format("%s/maps.db", config->state_dir));
    if (!config->recordings_dir)
        config->recordings_dir = draft_keep(draft, mfl_format("%s/recordings", config->state_dir));
    for (size_t i = 0; i < config->robot_count; i++) {
        struct mfl_security *security = &config->robots[i].security;
        security->insecure |= config->security.insecure;
        if (security->server_key)
            security->secret_key = config->security.secret_key;
    }
}

static int read_draft(struct draft *draft, const char *path, struct mfl_err *err)
{
    draft->config = (struct mfl_config){
        .publish = {1, {MFL_DEFAULT_PUBLISH}},
        .control = {1, {MFL_DEFAULT_CONTROL}},
        .max_delay_s = 0.25,
        .max_map_bytes = (size_t)1024 << 20,
        .max_recording_bytes = (size_t)256 << 20,
    };
    int result = locate(draft, path, err);
    if (result == 0)
        result = mfl_ini_read(path, visit, draft, err);
    if (result < 0)
        return result;
    /* Most likely a save that failed, and a reload should not drop every robot for that. */
    if (draft->origins.count == 0)
        return mfl_fail(err, -EINVAL, "%s has neither a [daemon] nor a [robot NAME] section", path);
    complete(draft);
    return mfl_config_check_keys(draft, err);
}

static int create(const char *path, bool with_files, struct mfl_config **out, struct mfl_err *err)
{
    struct draft *draft = mfl_alloc(1, sizeof *draft);
    struct mfl_config *config = &draft->config;
    int result = read_draft(draft, path, err);
    if (result == 0 && with_files)
        result = mfl_config_load_files(draft, err);
    if (result < 0)
        mfl_config_free(&config);
    else
        *out = config;
    return result;
}

int mfl_config_read(const char *path, struct mfl_config **out, struct mfl_err *err)
{
    return create(path, false, out, err);
}

int mfl_config_load(const char *path, struct mfl_config **out, struct mfl_err *err)
{
    return create(path, true, out, err);
}

void mfl_config_free(struct mfl_config **config)
{
    struct draft *draft = (struct draft *)*config;
    if (!draft)
        return;
    for (size_t i = 0; i < draft->strings.count; i++)
        free(draft->strings.items[i]);
    free(draft->strings.items);
    free(draft->origins.items);
    free(draft->config.robots);
    free(draft);
    *config = NULL;
}

const struct mfl_robot_config *mfl_config_robot(const struct mfl_config *config, const char *name)
{
    for (size_t i = 0; i < config->robot_count; i++)
        if (strcmp(config->robots[i].name, name) == 0)
            return &config->robots[i];
    return NULL;
}
