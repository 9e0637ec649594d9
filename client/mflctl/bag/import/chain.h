/* The body's trajectory, as the product of a chain of transforms: tf's edges, a pose topic, or both. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/selection.h"

struct chain {
    const char *world;
    bool is_rigid; /* Of a twist: its frame rides on the robot. Otherwise that only lends it its axes. */
    size_t count;
    struct link {
        const struct series *series; /* NULL for a link that is fixed. */
        uint64_t changes;
        struct transform fixed;
        bool inverted;
    } links[2 * TF_MAX_DEPTH + 2];
};

/* From the world, which may be NULL for the usual one, to the selection's body. */
int chain_find(const struct selection *selection, const char *world, struct chain *out, struct mfl_err *err);
/* One pose per sample of the link that changes most often; the others are interpolated. Returns their count and span.
 */
struct series chain_write(const struct chain *chain, char separator, FILE *trajectory);

/* From the body to the frame that the selection's twist is given in. Empty, perhaps with a warning, where the twist is
 * to be taken as the body's own. */
int chain_find_twist_frame(const struct selection *selection, struct chain *out, struct mfl_err *err);
/* One track for each link, to read a chain forwards. */
struct track *chain_open(const struct chain *chain);
bool chain_pose_at(const struct chain *chain, struct track *tracks, int64_t t_us, struct transform *out);
void chain_close(const struct chain *chain, struct track *tracks);
