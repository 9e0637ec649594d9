/* Whether the daemon's user can reach the files that the configuration names. */
#include "client/mflctl/rig/doctor/doctor.h"

#include <grp.h>
#include <libgen.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/memory.h"

/* ---- An account */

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

/* Takes an absolute path, and R_OK, W_OK and X_OK. Returns NULL if the account has those rights, or else the file or
 * the folder above it that is in the way; release it with free(). What does not exist is not in the way. */
static char *account_obstacle(const struct account *account, const char *path, int rights)
{
    char *target = realpath(path, NULL), *obstacle = target ? obstacle_on_way(account, target, rights) : NULL;
    free(target);
    return obstacle ? obstacle : obstacle_on_way(account, path, rights);
}

/* ---- The checks */

/* As systemd/mfld.service.in has it. */
static const char *const hidden_folders[] = {"/home", "/root", "/run/user", "/tmp", "/var/tmp", NULL};
static const char *const service_folders[] = {"/var/lib/mfld", "/run/mfld", NULL};

static bool lies_in(const char *path, const char *const *folders)
{
    for (; *folders; folders++) {
        size_t size = strlen(*folders);
        if (strncmp(path, *folders, size) == 0 && (!path[size] || path[size] == '/'))
            return true;
    }
    return false;
}

/* Release with free(). */
static char *mend_for(const struct account *account, const char *obstacle)
{
    struct stat info;
    bool exists = stat(obstacle, &info) == 0;
    if (exists && S_ISCHR(info.st_mode))
        return mfl_format("add %s to the group of %s, usually dialout", account->name, obstacle);
    if (exists && S_ISSOCK(info.st_mode))
        return mfl_format(
            "give it %s's group and run `chmod g+w %s`; for good, have the driver bind it with umask 007 in "
            "/run/mfld-input",
            account->name, obstacle);
    return mfl_format("change the owner, group or mode of %s, or add %s to its group", obstacle, account->name);
}

static void check_path(struct findings *findings, const struct account *account, const char *what, const char *path,
                       int rights)
{
    if (!path)
        return;
    char *obstacle = account_obstacle(account, path, rights);
    if (account->is_service && lies_in(path, hidden_folders)) {
        find(findings, PROBLEM, "permissions", "move it to /etc/mfld, /var/lib/mfld or a folder under /run",
             "the service's sandbox hides %s, %s", what, path);
    } else if (obstacle) {
        char *fix = mend_for(account, obstacle);
        find(findings, PROBLEM, "permissions", fix, "%s may not %s %s, %s", account->name,
             rights & W_OK ? "write to" : "read", what, path);
        free(fix);
    }
    free(obstacle);
}

static void check_folder(struct findings *findings, const struct account *account, const char *what, const char *path)
{
    if (account->is_service && lies_in(path, service_folders) && access(path, F_OK) != 0)
        return; /* systemd makes it at the start. */
    if (account->is_service && !lies_in(path, service_folders) && !lies_in(path, hidden_folders))
        find(findings, WARNING, "permissions", "unless that is done, add it to ReadWritePaths with systemctl edit mfld",
             "the service's sandbox makes %s, %s, read-only", what, path);
    if (access(path, F_OK) != 0 && errno != EACCES)
        find(findings, PROBLEM, "permissions", "make the folder, or correct the path", "%s, %s, does not exist", what,
             path);
    else
        check_path(findings, account, what, path, W_OK | X_OK);
}

static void check_folder_of(struct findings *findings, const struct account *account, const char *what,
                            const char *path)
{
    if (!path || *path != '/')
        return;
    char *copy = mfl_strdup(path);
    check_folder(findings, account, what, dirname(copy));
    free(copy);
}

/* mfld makes this one itself, in the nearest folder that is there. */
static void check_state_folder(struct findings *findings, const struct account *account, const char *path)
{
    char *copy = mfl_strdup(path), *nearest = copy;
    while (access(nearest, F_OK) != 0 && errno == ENOENT && !lies_in(nearest, service_folders))
        nearest = dirname(nearest);
    check_folder(findings, account, strcmp(nearest, path) == 0 ? "the state folder" : "the place for the state folder",
                 nearest);
    free(copy);
}

void check_permissions(struct findings *findings, const struct mfl_config *config, const struct account *account)
{
    size_t faults = count_faults(findings);
    const char *secret_key = config->security.secret_key;
    check_path(findings, account, "the configuration", config->path, R_OK);
    check_path(findings, account, "the secret key", secret_key, R_OK);
    check_path(findings, account, "the list of keys", config->security.authorized_keys, R_OK);
    check_path(findings, account, "the database", config->database, R_OK);
    char *obstacle = account_obstacle(account, config->database, W_OK);
    char *fix =
        mfl_format("unless it is meant to be read-only, run: sudo chown %s %s", account->name, config->database);
    if (obstacle && strcmp(obstacle, config->database) == 0)
        find(findings, WARNING, "permissions", fix, "%s may not write to the database, %s, so maps cannot be pushed",
             account->name, config->database);
    free(fix);
    free(obstacle);
    /* Under systemd the state goes to the service's own folder, unless the configuration names another. */
    char *own_folder = mfl_strdup(config->path);
    if (!account->is_service || strcmp(dirname(own_folder), config->state_dir) != 0)
        check_state_folder(findings, account, config->state_dir);
    free(own_folder);
    for (size_t i = 0; i < config->publish.count; i++)
        check_folder_of(findings, account, "the folder of the pose socket",
                        mfl_endpoint_path(config->publish.items[i]));
    for (size_t i = 0; i < config->control.count; i++)
        check_folder_of(findings, account, "the folder of the control socket",
                        mfl_endpoint_path(config->control.items[i]));
    struct stat info;
    if (secret_key && stat(secret_key, &info) == 0 && info.st_mode & S_IROTH)
        find(findings, WARNING, "permissions", "chmod o-r it", "every user may read the secret key, %s", secret_key);
    if (faults == count_faults(findings))
        find(findings, FINE, "permissions", NULL, "%s can reach the daemon's files", account->name);
}

void check_robot_permissions(struct findings *findings, const struct mfl_robot_config *robot,
                             const struct account *account)
{
    const char *socket = mfl_endpoint_path(robot->aid_input ? robot->aid_input : robot->input);
    check_path(findings, account, "the rig", robot->rig_path, R_OK);
    check_path(findings, account, "the serial port", robot->serial_device, R_OK);
    check_path(findings, account, "the input's socket", socket && *socket == '/' ? socket : NULL, W_OK);
}
