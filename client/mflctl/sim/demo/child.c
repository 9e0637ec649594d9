#include "client/mflctl/sim/demo/demo.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proto/base/interrupt.h"
#include "proto/base/memory.h"
#include "proto/cli/cli.h"

#define POLL_MS 10
#define GRACE_MS 5000 /* Between SIGTERM and SIGKILL. */

/* Beside this program, as installed; in the build tree; or else the bare name, for the PATH to find. */
static char *find_program(const char *name)
{
    static const char *const folders[] = {".", "../../daemon"};
    char *self = realpath("/proc/self/exe", NULL), *path = NULL;
    for (size_t i = 0; self && !path && i < COUNT(folders); i++) {
        char *guess = mfl_format("%.*s/%s/%s", (int)(strrchr(self, '/') - self), self, folders[i], name);
        path = realpath(guess, NULL);
        free(guess);
    }
    free(self);
    return path ? path : mfl_strdup(name);
}

static _Noreturn void become(const char *const *argv, const char *log_path, pid_t parent)
{
    /* Covers a demo that is killed outright. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
        _exit(1);
    int output = log_path ? open(log_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666) : STDERR_FILENO;
    if (output >= 0 && dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0)
        execvp(find_program(argv[0]), (char *const *)argv);
    mfl_warn("cannot start %s: %s", argv[0], strerror(errno));
    _exit(1);
}

int demo_child_start(struct demo_child *child, const char *const *argv, const char *log_path, struct mfl_err *err)
{
    fputs("$", stderr);
    for (size_t i = 0; argv[i]; i++)
        fprintf(stderr, " %s", argv[i]);
    fputs(log_path ? " &\n" : "\n", stderr);
    pid_t parent = getpid(), pid = fork();
    if (pid < 0)
        return mfl_fail(err, -EIO, "cannot start %s: %s", argv[0], strerror(errno));
    if (pid == 0)
        become(argv, log_path, parent);
    *child = (struct demo_child){pid};
    return 0;
}

bool demo_child_runs(struct demo_child *child)
{
    if (child->pid && waitpid(child->pid, &child->wait_status, WNOHANG) != 0)
        child->pid = 0;
    return child->pid != 0;
}

void demo_child_stop(struct demo_child *child)
{
    for (int waited_ms = 0; demo_child_runs(child); waited_ms += POLL_MS) {
        if (waited_ms == 0 || waited_ms == GRACE_MS)
            kill(child->pid, waited_ms ? SIGKILL : SIGTERM);
        poll(NULL, 0, POLL_MS);
    }
}

int demo_child_finish(struct demo_child *child, struct mfl_err *err)
{
    while (!mfl_interrupted() && demo_child_runs(child))
        poll(NULL, 0, POLL_MS);
    demo_child_stop(child);
    if (mfl_interrupted())
        return mfl_fail(err, -EINTR, "interrupted");
    return child->wait_status == 0 ? 0 : mfl_fail(err, -ECHILD, "the last command failed");
}

int demo_child_run(const char *const *argv, struct mfl_err *err)
{
    struct demo_child child;
    int status = demo_child_start(&child, argv, NULL, err);
    return status < 0 ? status : demo_child_finish(&child, err);
}
