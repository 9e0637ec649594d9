/* Loop closure by the field. */
#pragma once

#include "maps/fit/poses/graph.h"

/* ---- Finds where one stretch of a drive may lie over another, by their fields alone. */

/* A level pose: x, y and yaw. */
struct mfl_pose2 {
    struct vec3 position_m;
    double yaw_rad;
};

/* The field's three components and their variance, which is NaN where they are unknown. */
typedef float mfl_cell __attribute__((vector_size(4 * sizeof(float)), aligned(sizeof(float))));

/* A few metres of path, in the frame of its middle keyframe. */
struct mfl_submap {
    size_t first, end, middle; /* Keyframes. */
    double radius_m;
    struct mfl_bins points; /* Its samples, thinned. */
    struct vec3 mean_ut;
    double variance_ut2, noise_ut2; /* Per axis: of the points about their mean, and of one's error. */
    /* What they foretell of the field beside them. */
    struct vec3 corner_m;
    int columns, rows;
    mfl_cell *cells;
};

/* Where a query's frame is in its reference's. */
struct mfl_match {
    struct mfl_pose2 pose;
    struct mat3 whitening; /* Takes an error of x, y and yaw to unit variance. */
    double log_ratio;      /* The log-likelihood ratio against the two lying apart. */
};

typedef MFL_ARRAY(struct mfl_match) mfl_match_list;

struct mfl_window {
    struct mfl_pose2 centre;
    double radius_m, yaw_rad;
    double level_ut; /* How far the two may differ in their vertical bias. */
};

/* Takes one whose keyframes are set. */
void mfl_submap_build(const struct mfl_graph *graph, struct mfl_submap *submap);
void mfl_submap_free(struct mfl_submap *submap);
/* Every place in the window that fits. Release with free(items). */
mfl_match_list mfl_submaps_match(const struct mfl_submap *reference, const struct mfl_submap *query,
                                 const struct mfl_window *window);

static inline struct mfl_pose2 mfl_pose2_of(const struct mfl_graph *graph, size_t keyframe)
{
    const double *pose = mfl_graph_pose(graph, keyframe);
    return (struct mfl_pose2){{pose[MFL_X], pose[MFL_Y]}, pose[MFL_YAW]};
}

/* b in the frame of a. */
static inline struct mfl_pose2 mfl_pose2_between(struct mfl_pose2 a, struct mfl_pose2 b)
{
    return (struct mfl_pose2){mfl_yawed(vec3_sub(b.position_m, a.position_m), -a.yaw_rad),
                              wrap_angle(b.yaw_rad - a.yaw_rad)};
}

/* ---- Closes a pose graph's loops, the surest first. Each round matches the submaps whose offset is in doubt, within
 * that doubt, and takes only matches that their neighbours bear out and that no rival comes near. */

#define MFL_ERROR_DRAWS 24

/* One draw of the graph's error after another, for x, y and yaw. */
struct mfl_drift {
    struct vec3 draws[MFL_ERROR_DRAWS];
};

struct mfl_closure {
    size_t reference, query; /* Submaps. */
    struct mfl_match match;
    double drift_m; /* What it took out when it was made. */
    bool refused;   /* The rest of the graph has since contradicted it. */
};

struct mfl_loops {
    struct mfl_graph *graph;
    MFL_ARRAY(struct mfl_submap) submaps;
    struct mfl_drift *drifts; /* For each submap. */
    MFL_ARRAY(struct mfl_closure) closures;
};

/* Leaves the solution in the graph. */
struct mfl_loops mfl_loops_close(struct mfl_graph *graph);
void mfl_loops_free(struct mfl_loops *loops);
/* The RMS error of where one submap lies as seen from another. */
double mfl_loops_sigma_m(const struct mfl_loops *loops, size_t reference, size_t query);
