#include "client/mflctl/sim/demo/demo.h"

#include <ftw.h>
#include <stdlib.h>
#include <string.h>

#include "proto/base/interrupt.h"
#include "proto/file/output.h"

#define DAEMON_LOG "mfld.log"

static int write_config(const char *sockets, size_t robot_count, struct mfl_err *err)
{
    struct mfl_output output;
    int status = mfl_output_open(&output, DEMO_CONFIG, err);
    if (status < 0)
        return status;
    fprintf(output.stream,
            "[daemon]\n"
            "database = maps.db\n"
            "state_dir = .\n"
            "publish = ipc://%s/pose\n"
            "control = ipc://%s/control\n"
            "; A late pose is better than none here, should the machine be busy.\n"
            "max_delay = 30\n",
            sockets, sockets);
    for (size_t i = 1; i <= robot_count; i++)
        fprintf(output.stream, "\n[robot r%zu]\nrig = rig.conf\nmap = " DEMO_MAP "\ninput = ipc://%s/input\n", i,
                sockets);
    return mfl_output_commit(&output, err);
}

int demo_stage_open(struct demo_stage *stage, size_t robot_count, struct mfl_err *err)
{
    /* Not in the working folder, whose path may be too long for a socket. */
    *stage = (struct demo_stage){"/tmp/mfld-sockets-XXXXXX"};
    if (!mkdtemp(stage->sockets)) {
        *stage->sockets = '\0';
        return mfl_fail(err, -EIO, "cannot make a folder for sockets in /tmp: %s", strerror(errno));
    }
    int status = write_config(stage->sockets, robot_count, err);
    if (status < 0)
        return status;
    return demo_child_start(&stage->daemon, (const char *[]){"mfld", "-c", DEMO_CONFIG, NULL}, DAEMON_LOG, err);
}

int demo_stage_check(struct demo_stage *stage, struct mfl_err *err)
{
    if (mfl_interrupted())
        return mfl_fail(err, -EINTR, "interrupted");
    if (ferror(stdout))
        return mfl_fail(err, -EIO, "cannot write the output");
    return demo_child_runs(&stage->daemon) ? 0 : mfl_fail(err, -ECHILD, "mfld has stopped; see " DAEMON_LOG);
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

void demo_stage_close(struct demo_stage *stage)
{
    demo_child_stop(&stage->daemon);
    if (*stage->sockets)
        nftw(stage->sockets, remove_entry, 1, FTW_DEPTH | FTW_PHYS);
}
