#include "client/mflctl/live/fleet/roster.h"

#include <string.h>

#include "proto/file/ini.h"
#include "proto/wire/endpoint.h"
#include "proto/wire/keys.h"

struct reader {
    struct roster *roster;
    const char *path;
};

static char *from_folder_of(const char *file, const char *prefix, const char *path)
{
    const char *slash = *path == '/' ? NULL : strrchr(file, '/');
    return mfl_format("%s%.*s%s", prefix, slash ? (int)(slash + 1 - file) : 0, file, path);
}

static int set_endpoint(char **out, const char *file, const char *value, struct mfl_err *err)
{
    const char *path = mfl_endpoint_path(value);
    int status = mfl_endpoint_check(value, MFL_CONNECT, err);
    if (status == 0)
        *out = path ? from_folder_of(file, "ipc://", path) : mfl_strdup(value);
    return status;
}

static void set_key(char **out, const char *file, const char *value)
{
    struct mfl_key key;
    const char *ending = strrchr(value, '.');
    bool literal = mfl_key_parse(value, &key) && !(ending && strcmp(ending, ".pub") == 0);
    *out = literal ? mfl_strdup(value) : from_folder_of(file, "", value);
}

static int visit(void *context, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    const struct reader *reader = context;
    struct roster *roster = reader->roster;
    if (!entry->key) {
        if (strcmp(entry->section, "robot") != 0)
            return mfl_fail(err, -EINVAL, "unknown section [%.80s]; a fleet file has only [robot NAME]",
                            entry->section);
        if (mfl_name_check("robot", entry->name, err) < 0)
            return -EINVAL;
        *MFL_PUSH(roster) = (struct roster_entry){""};
        snprintf(roster->items[roster->count - 1].robot, MFL_NAME_SIZE, "%s", entry->name);
        return 0;
    }
    struct roster_entry *robot = &roster->items[roster->count - 1];
    if (strcmp(entry->key, "control") == 0)
        return set_endpoint(&robot->control, reader->path, entry->value, err);
    if (strcmp(entry->key, "publish") == 0)
        return set_endpoint(&robot->publish, reader->path, entry->value, err);
    if (strcmp(entry->key, "server_key") != 0)
        return mfl_ini_unknown_key(entry, (const char *const[]){"control", "publish", "server_key", NULL}, err);
    set_key(&robot->server_key, reader->path, entry->value);
    return 0;
}

int roster_read(struct roster *roster, const char *path, const char *needed, struct mfl_err *err)
{
    size_t first = roster->count;
    int status = path ? mfl_ini_read(path, visit, &(struct reader){roster, path}, err) : 0;
    if (status == 0 && path && roster->count == first)
        return mfl_fail(err, -EINVAL, "%s lists no [robot NAME]", path);
    for (size_t i = first; status == 0 && needed && i < roster->count; i++) {
        const struct roster_entry *entry = &roster->items[i];
        if (!(strcmp(needed, "control") == 0 ? entry->control : entry->publish))
            status = mfl_fail(err, -EINVAL, "%s: [robot %s] has no '%s'", path, entry->robot, needed);
    }
    return status;
}

int roster_add_endpoint(struct roster *roster, const char *endpoint, struct mfl_err *err)
{
    if (mfl_endpoint_check(endpoint, MFL_CONNECT, err) < 0)
        return -MFL_EUSAGE;
    *MFL_PUSH(roster) = (struct roster_entry){"", mfl_strdup(endpoint), mfl_strdup(endpoint)};
    return 0;
}

void roster_free(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++) {
        free(roster->items[i].control);
        free(roster->items[i].publish);
        free(roster->items[i].server_key);
    }
    free(roster->items);
    *roster = (struct roster){0};
}
