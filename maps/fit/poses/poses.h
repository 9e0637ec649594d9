/* Corrects a survey's trajectories. */
#pragma once

#include "maps/fit/poses/graph.h"

/* ---- A ground rig rides on a floor, so a change of height that its attitude does not bear out is the trajectory's
 * drift. */

/* Levels the survey's trajectories, but for ramps, stairs and lifts, and makes passes over one place agree in height
 * with each other and with the floor of `map`, which may be NULL. Returns the RMS change. */
double mfl_heights_level_m(const struct mfl_job *job, const struct mfl_map *map);

/* ---- The joint solve: Gauss-Newton over a pose graph, with the field and everything else that bears on the poses. */

/* A place at which the body is known to have been. */
struct mfl_anchor {
    size_t log;
    double t_s;
    struct vec3 position_m; /* z may be NaN. */
    double sigma_m;
};

/* What the poses are held to, beside the wheels and the gyroscope. */
struct mfl_constraints {
    bool given;                /* The trajectories, as measurements. */
    bool overlaps;             /* Passes over one place saw one field. Otherwise each pass stands alone. */
    const struct mfl_map *map; /* The field is this but for smooth changes; or NULL. */
    const struct mfl_anchor *anchors;
    size_t anchor_count;
    bool aligned; /* An earlier solve has brought the passes together. */
};

/* How far the keyframes are from the given poses. */
struct mfl_pose_errors {
    double rms_m, largest_m, heading_rms_rad;
    double left_m; /* Per axis, the error that is left: mostly what all passes over a place share. */
    struct vec3 largest_at_m;
    /* Of the survey, where no correction makes the passes agree, and the worst such place. */
    double conflict_share;
    size_t conflicts;
    struct vec3 conflict_at_m;
};

/* Solves, and writes the result into the survey. Returns the RMS distance that this moved the keyframes. */
double mfl_poses_correct_m(struct mfl_graph *graph, const struct mfl_constraints *constraints);
struct mfl_pose_errors mfl_poses_compare(const struct mfl_graph *graph);
