/* Whether a belief is at the right place, in absolute terms: a filter follows something wherever it is put. */
#pragma once

#include "maps/estimator/filter/filter.h"

/* All zero knows nothing yet. */
struct mfl_trust {
    double evidence;         /* For the place and against a chance fit: about 1 for each independent reading. */
    double misfit;           /* Recent, over the usual. */
    double usual;            /* By what share the usual misfit has proved larger than supposed. */
    bool proven;             /* The place has held, so it is not one of thousands that was picked for its fit. */
    double magnet_share;     /* Of the last second or so, in which a magnet hid much of the field. */
    bool doubtful;           /* The misfit is more than the right place would show. */
    double blind_s, blind_m; /* Since a reading was last held against the map. */
};

void mfl_trust_update(struct mfl_trust *trust, const struct mfl_filter *filter, const struct mfl_belief *belief,
                      double dt_s);
/* How many times larger than the filter supposes the position's error may well be. */
double mfl_trust_risk(const struct mfl_trust *trust, const struct mfl_filter *filter, const struct mfl_belief *belief);
