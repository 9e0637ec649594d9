/* Where separate drives agree on how the field differs from the map. */
#pragma once

#include "maps/heal/heal.h"

struct mfl_consensus {
    struct mfl_squares changed;   /* Where they agree on a change. */
    struct mfl_segments segments; /* The residuals in and around those on which they agree, changed or not. */
    bool differs;                 /* Whether any drive differs from the map over more than a step or two. */
};

/* Every used drive's residuals in one order, each with its drive as its log. Release with free(items). */
struct mfl_segments mfl_consensus_gather(const struct mfl_drive *drives, size_t count);
/* A residual stands if most of the drives that pass there agree with it, and it is a change if `quorum` do, its own
 * counted. Only drives marked in `voting` take part. */
struct mfl_consensus mfl_consensus_find(const struct mfl_job *job, const struct mfl_map *map, const bool *voting,
                                        size_t drive_count, size_t quorum);
void mfl_consensus_free(struct mfl_consensus *consensus);
/* To the nearest changed square on the same storey, or INFINITY beyond reach_m. */
double mfl_consensus_distance_m(const struct mfl_consensus *consensus, struct vec3 place_m, double reach_m);
