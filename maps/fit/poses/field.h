/* What the field says of a pose graph. Samples are taken in patches, each under a Gaussian process of its own. The
 * field is integrated out there, which leaves a dense block over the patch's keyframes: the Schur complement of the
 * joint problem in field and poses. */
#pragma once

#include "maps/fit/gp/gp.h"
#include "maps/fit/poses/graph.h"

/* Indices of a graph's samples, patch after patch. */
struct mfl_partition {
    MFL_ARRAY(uint32_t) samples;
    MFL_ARRAY(size_t) ends;
    const struct mfl_map *map; /* If set, the process stands for how the field differs from this. */
    bool aligned;              /* Passes agree to centimetres already, and need not be drawn together from afar. */
    double *roughnesses;       /* Of each patch when it was last added: about 1 where the prior holds. */
};

/* Samples that lie together, whichever pass took them. */
struct mfl_partition mfl_partition_by_place(const struct mfl_graph *graph);
/* Samples that were taken one after another. map may be NULL. */
struct mfl_partition mfl_partition_by_time(const struct mfl_graph *graph, const struct mfl_map *map);
void mfl_partition_free(struct mfl_partition *partition);

/* A patch's samples as bins, one for each. Release with free(items). */
struct mfl_bins mfl_partition_bins(const struct mfl_graph *graph, const struct mfl_partition *partition, size_t patch);
void mfl_partition_add(const struct mfl_graph *graph, struct mfl_partition *partition, struct mfl_system *system);
