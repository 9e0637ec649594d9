/* A bin pools the strokes in one small cube. Bins are the observations of a Gaussian process, so its cost depends on
 * the area, however often that was driven over. */
#pragma once

#include "maps/fit/survey/strokes.h"

#define MFL_PASS_SLOTS 16

struct mfl_bin {
    struct vec3 position_m, field_ut;
    double spread_m2; /* The variance of its readings' places, along x and along y. */
    double weight;    /* The number of strokes, each divided by its sensor's noise share. */
    /* How much of each pass's own error the bin inherits. Passes beyond the slots share them. */
    float pass_shares[MFL_PASS_SLOTS];
    size_t pass;         /* Of its first stroke, counted within the selection. */
    size_t first, count; /* Its strokes in the selection. */
};

/* Release with free(items). */
struct mfl_bins {
    struct mfl_bin *items;
    size_t count, capacity;
};

enum mfl_pooling {
    MFL_POOL_ALL,
    MFL_POOL_EACH_PASS,
    MFL_POOL_EACH_SENSOR, /* And each pass. */
};

/* Reorders the selection so that each bin's strokes lie together. Bins of separate passes come in order of pass. */
struct mfl_bins mfl_bins_pool(struct mfl_selection *selection, const double *noise_shares, double side_m,
                              enum mfl_pooling pooling);
/* Keeps, in their order, at most `most` bins: those nearest to the box. Returns the distance up to which all were
 * kept. */
double mfl_bins_keep_nearest(struct mfl_bins *bins, struct mfl_box box, size_t most);
