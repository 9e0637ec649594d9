/* What the stages of a fit share. */
#pragma once

#include "maps/fit/gp/kernel.h"
#include "maps/fit/learn/gauge.h"
#include "maps/fit/survey/strokes.h"
#include "proto/base/executor.h"

/* Told how far a stage has come, from one thread at a time. */
typedef void mfl_progress_fn(const char *stage, size_t done, size_t total);

struct mfl_job {
    struct mfl_survey *survey;
    struct mfl_strokes strokes;
    struct mfl_prior prior;
    struct mfl_map_traits traits;
    struct mfl_gauge gauge;
    bool revisits; /* Whether the survey shows each sensor's own gain, mounting and delay. */
    size_t threads;
    mfl_progress_fn *progress; /* May be NULL. */
};

void mfl_job_tell(const struct mfl_job *job, const char *stage, size_t done, size_t total);
/* Calls part(context, 0 .. count - 1) on the job's threads. Parts write only results of their own, which callers
 * combine in order, so that nothing depends on the number of threads. stage is NULL for work too short to show. */
void mfl_job_spread(const struct mfl_job *job, const char *stage, size_t count, mfl_part_fn *part, void *context);
/* Takes every stroke afresh under the survey's present corrections. */
void mfl_job_recut(struct mfl_job *job);
/* The side of the bins that the prior calls for. */
double mfl_job_bin_m(const struct mfl_job *job);
