/* From a survey to a map. The method is described in docs/mapping.md. */
#pragma once

#include "maps/fit/grid/merge.h"
#include "maps/fit/report/coverage.h"
#include "maps/fit/report/misfit.h"

/* All zero leaves everything to the data, on one thread. */
struct mfl_fit_options {
    struct mfl_prior prior;       /* Numbers that are 0 are learned. */
    double spacing_m;             /* Of the grid. */
    bool trust_rig;               /* Take the readings and their times as the rig gives them. */
    const struct mfl_map *parent; /* A map to update. */
    size_t threads;
    mfl_progress_fn *progress;
};

struct mfl_fit_report {
    struct mfl_prior prior;
    double held_out_ut;
    struct mfl_misfit misfit;
    struct mfl_coverage coverage;
    bool calibrated, revisits;
    struct mfl_gauge gauge; /* What the calibration could not determine. */
    struct mfl_merge_summary update;
};

/* Leaves the calibration and the tallies in the survey. The map does not depend on the number of threads. */
int mfl_fit(struct mfl_survey *survey, const struct mfl_fit_options *options, struct mfl_map **out,
            struct mfl_fit_report *report, struct mfl_err *err);
