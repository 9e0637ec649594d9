/* Counts delays in bins 0.5 % wide, so that any number of them fits in the same memory. */
#pragma once

#include <math.h>
#include <stddef.h>

#include "proto/geometry.h"

#define DELAY_BINS 4096
#define DELAY_BIN_RATIO 1.005
#define SHORTEST_DELAY_S 1e-6

struct delays {
    size_t count, bins[DELAY_BINS];
};

static inline void delays_add(struct delays *delays, double delay_s)
{
    delays->bins[(size_t)clamp(log(delay_s / SHORTEST_DELAY_S) / log(DELAY_BIN_RATIO), 0, DELAY_BINS - 1)]++;
    delays->count++;
}

/* Rounded up, to the end of its bin. */
static inline double delays_quantile_s(const struct delays *delays, double share)
{
    size_t bin = 0;
    for (size_t below = 0; (double)below < share * (double)delays->count;)
        below += delays->bins[bin++];
    return SHORTEST_DELAY_S * pow(DELAY_BIN_RATIO, (double)bin);
}
