/* What the stages of a fit share. */
#pragma once

#include "maps/fit/model/gp.h"
#include "proto/base/parallel.h"

/* Told how far a stage has come, from one thread at a time. */
typedef void mfl_progress_fn(const char *stage, size_t done, size_t total);

struct mfl_job {
    struct mfl_survey *survey;
    struct mfl_segments segments;
    struct mfl_gp_prior prior;
    struct mfl_map_traits traits;
    struct mfl_gauge gauge;
    bool revisits; /* Whether the survey shows each sensor's own gain, mounting and delay. */
    bool trust_rig;
    bool trust_delays; /* With no poses, a late sensor in front cannot be told from wheels that are too small. */
    _Atomic(const char *) *unsolved; /* What the first solve that failed was for; NULL while none has. */
    size_t threads;
    mfl_progress_fn *progress; /* May be NULL. */
};

/* A solve that fails says so here, from any thread, and leaves its results finite. The job may then run to its end, but
 * mfl_job_status refuses what it made. `what` is static, and reads as in "the calibration". */
void mfl_job_fail(const struct mfl_job *job, const char *what);
int mfl_job_status(const struct mfl_job *job, struct mfl_err *err);
/* mfl_gp_fit, with its failure the job's. */
struct mfl_gp mfl_job_fit_gp(const struct mfl_job *job, const struct mfl_gp_prior *prior, const struct mfl_bins *bins);

void mfl_job_progress(const struct mfl_job *job, const char *stage, size_t done, size_t total);
/* Calls part(context, 0 .. count - 1) on the job's threads. Parts write only results of their own, which callers
 * combine in order, so that nothing depends on the number of threads. stage is NULL for work too short to show. */
void mfl_job_parallel_for(const struct mfl_job *job, const char *stage, size_t count, mfl_part_fn *part, void *context);
/* Takes every segment afresh under the survey's present corrections. */
void mfl_job_recut(struct mfl_job *job);
/* The side of the bins that the prior calls for. */
double mfl_job_bin_m(const struct mfl_job *job);
