#include "daemon/base/jobs.h"

#include <stdatomic.h>

#include "daemon/base/threads.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

struct jobs {
    struct inbox_thread *threads[JOB_THREADS];
    struct inbox *finished;
    size_t out;
    atomic_bool cancelled;
};

struct job {
    struct jobs *jobs;
    work_fn *work;
    struct waiter waiter;
    int code;
    struct mfl_err err;
};

struct jobs *jobs_create(void)
{
    static const char *const names[JOB_THREADS] = {"mfld-maps", "mfld-catalog", "mfld-transfers", "mfld-disk"};
    struct jobs *jobs = mfl_alloc(1, sizeof *jobs);
    jobs->finished = inbox_create();
    for (size_t i = 0; i < JOB_THREADS; i++)
        jobs->threads[i] = inbox_thread_start(names[i]);
    return jobs;
}

static void finish_job(void *argument)
{
    struct job *job = argument;
    job->jobs->out--;
    waiter_tell(job->waiter, job->code, &job->err);
    free(job);
}

static void run_job(void *argument)
{
    struct job *job = argument;
    job->code = job->jobs->cancelled ? mfl_fail(&job->err, -ECANCELED, "the daemon is stopping")
                                     : job->work(job->waiter.context, &job->err);
    inbox_post(job->jobs->finished, finish_job, job);
}

void jobs_post(struct jobs *jobs, enum job_thread thread, work_fn *work, done_fn *done, void *context)
{
    struct job *job = mfl_alloc(1, sizeof *job);
    *job = (struct job){jobs, work, {done, context}};
    jobs->out++;
    if (jobs->cancelled)
        run_job(job);
    else
        inbox_post(inbox_of(jobs->threads[thread]), run_job, job);
}

int jobs_fd(const struct jobs *jobs)
{
    return inbox_fd(jobs->finished);
}

void jobs_collect(struct jobs *jobs)
{
    inbox_run(jobs->finished);
}

bool jobs_cancel(struct jobs *jobs, double timeout_s)
{
    jobs->cancelled = true;
    double until_s = mfl_monotonic_s() + timeout_s;
    bool finished = true;
    for (size_t i = 0; i < JOB_THREADS; i++)
        inbox_thread_close(jobs->threads[i]);
    for (size_t i = 0; i < JOB_THREADS; i++)
        finished &= inbox_thread_finish(&jobs->threads[i], MFL_MAX(until_s - mfl_monotonic_s(), 0));
    while (finished && jobs->out)
        jobs_collect(jobs);
    return finished;
}

void jobs_destroy(struct jobs **jobs)
{
    if (!*jobs)
        return;
    inbox_destroy(&(*jobs)->finished);
    free(*jobs);
    *jobs = NULL;
}
