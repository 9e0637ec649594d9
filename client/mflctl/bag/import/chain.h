/* The body's trajectory, as the product of a chain of transforms: tf's edges, a pose topic, or both. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/selection.h"

struct chain {
    const char *world;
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
struct series chain_write(const struct chain *chain, FILE *trajectory);
