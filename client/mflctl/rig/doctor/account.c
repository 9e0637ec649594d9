#include "client/mflctl/rig/doctor/account.h"

#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/memory.h"

int account_find(const char *name, struct account *out, struct mfl_err *err)
{
    const struct passwd *entry = name ? getpwnam(name) : getpwuid(geteuid());
    if (!entry && name)
        return mfl_fail(err, -ENOENT, "there is no user '%s'", name);
    *out = (struct account){.is_self = !name, .is_service = name && strcmp(name, SERVICE_USER) == 0};
    snprintf(out->name, sizeof out->name, "%s", entry ? entry->pw_name : "you");
    if (!name)
        return 0;
    out->uid = entry->pw_uid;
    out->group_count = MAX_GROUPS;
    getgrouplist(name, entry->pw_gid, out->groups, &out->group_count);
    out->group_count = MFL_MIN(out->group_count, MAX_GROUPS);
    const struct group *ports = out->is_service ? getgrnam("dialout") : NULL;
    if (ports)
        out->groups[out->group_count++] = ports->gr_gid;
    return 0;
}

static bool is_denied(const struct account *account, const char *path, int rights)
{
    struct stat info;
    if (stat(path, &info) != 0)
        return false;
    if (account->is_self)
        return eaccess(path, rights) != 0;
    int shift = info.st_uid == account->uid ? 6 : 0;
    for (int i = 0; shift == 0 && i < account->group_count; i++)
        shift = account->groups[i] == info.st_gid ? 3 : 0;
    return account->uid != 0 && ((int)(info.st_mode >> shift) & rights) != rights;
}

static char *obstacle_on_way(const struct account *account, const char *path, int rights)
{
    char *part = mfl_strdup(path);
    for (char *slash = part; (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        if (is_denied(account, part, X_OK))
            return part;
    }
    if (is_denied(account, part, rights))
        return part;
    free(part);
    return NULL;
}

char *account_obstacle(const struct account *account, const char *path, int rights)
{
    char *target = realpath(path, NULL), *obstacle = target ? obstacle_on_way(account, target, rights) : NULL;
    free(target);
    return obstacle ? obstacle : obstacle_on_way(account, path, rights);
}
