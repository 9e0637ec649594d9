/* From a survey to a map. The method is described in docs/mapping.md. */
#pragma once

#include "maps/fit/grid/grid.h"
#include "maps/fit/learn/learn.h"
#include "maps/fit/slam/slam.h"

/* All zero leaves everything to the data, on one thread. */
struct mfl_fit_options {
    struct mfl_gp_prior prior; /* Numbers that are 0 are learned. */
    double spacing_m;          /* Of the grid. */
    bool trust_rig;            /* Take the readings and their times as the rig gives them. */
    bool trust_poses;
    bool no_poses; /* The logs have no trajectories. These then put the map into the site's frame, if there are any: */
    const struct mfl_anchor *anchors;
    size_t anchor_count;
    const struct mfl_map *parent; /* A map to update. */
    size_t threads;
    mfl_progress_fn *progress;
};

struct mfl_fit_report {
    struct mfl_gp_prior prior;
    struct mfl_held_out held_out;
    struct mfl_misfit misfit;
    struct mfl_coverage coverage;
    bool calibrated, revisits;
    struct mfl_gauge gauge; /* What the calibration could not determine. */
    bool corrected, without_poses;
    bool too_long; /* To be corrected: its poses were only levelled. */
    struct mfl_slam_report slam;
    double anchor_misfit_m;
    struct mfl_pose_errors correction;
    double levelled_m; /* The RMS change of a ground rig's heights. */
    struct mfl_merge_summary update;
};

/* Fails, naming the likely cause, for a map that should not be driven on. */
int mfl_fit_check(const struct mfl_survey *survey, const struct mfl_fit_report *report, struct mfl_err *err);

/* Leaves the trajectories that it used, the calibration and the tallies in the survey. The map does not depend on the
 * number of threads. */
int mfl_fit(struct mfl_survey *survey, const struct mfl_fit_options *options, struct mfl_map **out,
            struct mfl_fit_report *report, struct mfl_err *err);
