/* Trajectories for a survey that has none: dead reckoning, and loops closed by the field. They come out good to about a
 * decimetre between neighbouring passes, from where the joint solve takes over. The method is in docs/no-poses.md. */
#pragma once

#include "maps/fit/poses/poses.h"

#define MFL_LISTED_LOOPS 8

/* Two moments of a survey at which the robot was at, or near, one place. */
struct mfl_tie {
    struct {
        size_t log;
        double t_s;
    } ends[2];
    double size_m;
};

struct mfl_slam_report {
    size_t closures, refused; /* The second are those that the others contradicted. */
    /* The closures that took out the most drift, which is their size. */
    size_t loop_count;
    struct mfl_tie loops[MFL_LISTED_LOOPS];
    /* Near places whose offset is most in doubt: a drive from one to the other would tie them. */
    size_t weak_count;
    struct mfl_tie weak[MFL_LISTED_LOOPS];
    struct mfl_tie loosest;  /* The start, and the place that is known worst from there. */
    double path_m, untied_m; /* The second is the path that no closure touches. */
};

/* Gives each log a trajectory, in one frame; one that cannot be joined to the first is left with none. Also starts the
 * job's prior, which takes what is `given` as mfl_prior_learn does. */
int mfl_slam_solve(struct mfl_job *job, const struct mfl_gp_prior *given, struct mfl_slam_report *report,
                   struct mfl_err *err);
/* Moves, turns and scales all trajectories onto two or more anchors. */
int mfl_slam_align(struct mfl_survey *survey, const struct mfl_anchor *anchors, size_t count, struct mfl_err *err);
/* The largest distance on the level between an anchor and its trajectory. */
double mfl_slam_anchor_misfit_m(const struct mfl_survey *survey, const struct mfl_anchor *anchors, size_t count);
/* Moves and turns all trajectories so that the first starts at the origin, facing along x. Returns that move. */
struct transform mfl_slam_start_at_origin(struct mfl_survey *survey);
