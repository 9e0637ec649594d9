#include "client/mflctl/sim/scenario.h"

#include <dirent.h>
#include <fnmatch.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/memory.h"
#include "proto/file/output.h"

#define MARK "SIMULATED"

static bool could_be_replaced(const char *name, bool keeps_rig)
{
    return fnmatch("@(survey|resurvey|run+([0-9]))@(.csv|.tum|-true.conf|-true.tum)", name, FNM_EXTMATCH) == 0 ||
           strcmp(name, "check-points.csv") == 0 || (!keeps_rig && strcmp(name, "rig.conf") == 0);
}

static int check_unused(const char *folder, bool keeps_rig, struct mfl_err *err)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return mfl_fail(err, -EIO, "cannot use the folder %s: %s", folder, strerror(errno));
    int status = 0;
    for (const struct dirent *entry; status == 0 && (entry = readdir(listing));)
        if (could_be_replaced(entry->d_name, keeps_rig))
            status =
                mfl_fail(err, -EEXIST, "%s/%s is not the simulator's and could be overwritten; name another folder",
                         folder, entry->d_name);
    closedir(listing);
    return status;
}

static int write_mark(const char *path, struct mfl_err *err)
{
    struct mfl_output output;
    int status = mfl_output_open(&output, path, err);
    if (status < 0)
        return status;
    fputs("The recordings here are simulated. While this file exists, 'mflctl sim' may overwrite them.\n",
          output.stream);
    return mfl_output_commit(&output, err);
}

int sim_folder_claim(const char *folder, bool keeps_rig, struct mfl_err *err)
{
    if (mkdir(folder, 0777) < 0 && errno != EEXIST)
        return mfl_fail(err, -EIO, "cannot make the folder %s: %s", folder, strerror(errno));
    char *mark = mfl_format("%s/" MARK, folder);
    int status = access(mark, F_OK) == 0 ? 0 : check_unused(folder, keeps_rig, err);
    if (status == 0)
        status = write_mark(mark, err);
    free(mark);
    return status;
}

bool sim_folder_has_rig(const char *folder, const char *rig_path)
{
    char *own_path = mfl_format("%s/rig.conf", folder);
    bool same = mfl_same_file(own_path, rig_path);
    free(own_path);
    return same;
}
