#include "daemon/base/folder.h"

#include <dirent.h>
#include <fnmatch.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/memory.h"

int folder_make(const char *path, struct mfl_err *err)
{
    if (access(path, F_OK) == 0)
        return 0;
    const char *slash = strrchr(path, '/');
    char *parent = slash && slash > path ? mfl_format("%.*s", (int)(slash - path), path) : NULL;
    int code = parent ? folder_make(parent, err) : 0;
    free(parent);
    if (!code && mkdir(path, 0777) != 0 && errno != EEXIST)
        return file_fail(err, "create", path);
    return code;
}

void folder_sweep(const char *path, const char *pattern)
{
    DIR *folder = opendir(path);
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (fnmatch(pattern, entry->d_name, 0) == 0)
            unlinkat(dirfd(folder), entry->d_name, 0);
    closedir(folder);
}

int file_fail(struct mfl_err *err, const char *verb, const char *path)
{
    int cause = errno;
    return mfl_fail(err, -cause, "cannot %s %s: %s", verb, path, strerror(cause));
}
