#include "maps/fit/model/job.h"

#include <pthread.h>
#include <stdatomic.h>

#define SEGMENT_BATCH 4096

struct stage {
    const struct mfl_job *job;
    const char *name;
    mfl_part_fn *part;
    void *context;
    pthread_mutex_t lock;
    size_t count, done;
};

void mfl_job_fail(const struct mfl_job *job, const char *what)
{
    const char *none = NULL;
    atomic_compare_exchange_strong(job->unsolved, &none, what);
}

int mfl_job_status(const struct mfl_job *job, struct mfl_err *err)
{
    const char *what = atomic_load(job->unsolved);
    return what ? mfl_fail(err, -EDOM, "cannot solve for %s: the equations are singular", what) : 0;
}

struct mfl_gp mfl_job_fit_gp(const struct mfl_job *job, const struct mfl_gp_prior *prior, const struct mfl_bins *bins)
{
    struct mfl_gp gp = mfl_gp_fit(prior, bins);
    if (!gp.solved)
        mfl_job_fail(job, "the field");
    return gp;
}

void mfl_job_progress(const struct mfl_job *job, const char *stage, size_t done, size_t total)
{
    if (stage && job->progress)
        job->progress(stage, done, total);
}

static void run_part(void *context, size_t index)
{
    struct stage *stage = context;
    stage->part(stage->context, index);
    pthread_mutex_lock(&stage->lock);
    mfl_job_progress(stage->job, stage->name, ++stage->done, stage->count);
    pthread_mutex_unlock(&stage->lock);
}

void mfl_job_parallel_for(const struct mfl_job *job, const char *stage, size_t count, mfl_part_fn *part, void *context)
{
    mfl_parallel_for(job->threads, count, run_part,
                     &(struct stage){job, stage, part, context, PTHREAD_MUTEX_INITIALIZER, count});
}

double mfl_job_bin_m(const struct mfl_job *job)
{
    return clamp(0.3 * mfl_prior_length_m(&job->prior), 0.12, 0.3);
}

static void measure_batch(void *context, size_t index)
{
    struct mfl_job *job = context;
    for (size_t i = index * SEGMENT_BATCH; i < MFL_MIN((index + 1) * SEGMENT_BATCH, job->segments.count); i++)
        mfl_segment_measure(job->survey, &job->segments.items[i], NULL);
}

void mfl_job_recut(struct mfl_job *job)
{
    free(job->segments.items);
    job->segments = mfl_segments_cut(job->survey);
    mfl_job_parallel_for(job, "readings", job->segments.count / SEGMENT_BATCH + 1, measure_batch, job);
    mfl_segments_order(&job->segments);
}
