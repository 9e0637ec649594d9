/* Whether a belief is at the right place, in absolute terms: a filter follows something wherever it is put. */
#pragma once

#include "daemon/estimator/filter/filter.h"

/* All zero knows nothing yet. */
struct mfl_trust {
    double evidence;         /* For the place, against a chance fit; in nats, roughly. */
    double misfit;           /* Recent misfit over what is expected. */
    double contrast_ut2;     /* Recent. */
    double blind_s, blind_m; /* Since a reading was last held against the map. */
};

void mfl_trust_update(struct mfl_trust *trust, const struct mfl_belief *belief, double dt_s);
