/* Work that may block, done away from the main thread. The outcome comes back to the main thread, so what that thread
 * owns needs no lock. The jobs of one thread run in order, and never wait for those of another. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

enum job_thread { THREAD_MAPS, THREAD_CATALOG, THREAD_TRANSFERS, THREAD_DISK, JOB_THREADS };

typedef int work_fn(void *context, struct mfl_err *err);
typedef void done_fn(void *context, int code, const struct mfl_err *err);

/* Who wants to hear that something has finished. */
struct waiter {
    done_fn *done; /* NULL for nobody. */
    void *context;
};

static inline void waiter_tell(struct waiter waiter, int code, const struct mfl_err *err)
{
    if (waiter.done)
        waiter.done(waiter.context, code, err);
}

struct jobs;

struct jobs *jobs_create(void);
/* Calls work on the thread and then done, which may be NULL, from jobs_collect. */
void jobs_post(struct jobs *jobs, enum job_thread thread, work_fn *work, done_fn *done, void *context);
/* Collect when the descriptor is readable. */
int jobs_fd(const struct jobs *jobs);
void jobs_collect(struct jobs *jobs);

/* Work that has not begun, and all that is posted later, is done with -ECANCELED. Waits for the rest, and returns false
 * if it outlasts the time-out: then nothing that it uses may be freed. */
bool jobs_cancel(struct jobs *jobs, double timeout_s);
void jobs_destroy(struct jobs **jobs); /* After a cancel that succeeded. */
