/* Who owns a database, so that the daemon can use one that root built. */
#include <libgen.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "maps/store/database.h"
#include "proto/base/memory.h"

void mfl_db_share_with_folder(int fd, const char *path)
{
    char *copy = mfl_strdup(path);
    struct stat folder, file;
    if (geteuid() == 0 && stat(dirname(copy), &folder) == 0 && !(folder.st_mode & S_ISVTX) &&
        fchown(fd, folder.st_uid, folder.st_gid) == 0 && folder.st_mode & S_IWGRP && fstat(fd, &file) == 0)
        fchmod(fd, file.st_mode | S_IRGRP | S_IWGRP);
    free(copy);
}

static const char *user_name(uid_t uid, char out[static MFL_NAME_SIZE])
{
    struct passwd entry, *found = NULL;
    char strings[1024];
    getpwuid_r(uid, &entry, strings, sizeof strings, &found);
    if (found)
        snprintf(out, MFL_NAME_SIZE, "%s", found->pw_name);
    else
        snprintf(out, MFL_NAME_SIZE, "%u", uid);
    return out;
}

int mfl_db_deny(const char *path, bool to_write, struct mfl_err *err)
{
    char *copy = mfl_strdup(path), owner[MFL_NAME_SIZE], user[MFL_NAME_SIZE];
    const char *verb = to_write ? "write" : "use", *culprit = path;
    struct stat info;
    /* If not the file, then the folder that its journal goes in, or one above that cannot be entered. */
    if (stat(path, &info) < 0 || euidaccess(path, to_write ? R_OK | W_OK : R_OK) == 0)
        for (culprit = dirname(copy); stat(culprit, &info) < 0 && strlen(culprit) > 1;)
            culprit = dirname(copy);
    if (stat(culprit, &info) < 0 || euidaccess(culprit, R_OK | W_OK) == 0 || errno != EACCES)
        mfl_err_set(err, "cannot %s %s: it or its folder is read-only, or failed to open", verb, path);
    else if (info.st_uid == geteuid())
        mfl_err_set(err, "cannot %s %s: %s is read-only or closed to its owner; run: chmod u+rwX %s", verb, path,
                    culprit, culprit);
    else
        mfl_err_set(err,
                    "cannot %s %s: %s belongs to %s, and is read-only or closed to %s; if that is not meant, run: sudo "
                    "chown %s %s",
                    verb, path, culprit, user_name(info.st_uid, owner), user_name(geteuid(), user), user, culprit);
    free(copy);
    return -EACCES;
}
