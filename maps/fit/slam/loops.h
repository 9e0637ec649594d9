/* Closes a pose graph's loops, the surest first. Each round matches the submaps whose offset is in doubt, within that
 * doubt, and takes only matches that their neighbours bear out and that no rival comes near. */
#pragma once

#include "maps/fit/slam/match.h"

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
double mfl_loops_doubt_m(const struct mfl_loops *loops, size_t reference, size_t query);
