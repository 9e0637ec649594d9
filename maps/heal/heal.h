/* From ordinary drives with no poses to a map that has taken up what changed. The method is in docs/healing.md. */
#pragma once

#include "maps/heal/drive.h"

enum mfl_heal_outcome {
    MFL_HEAL_UNCHANGED,   /* The drives fit the map. */
    MFL_HEAL_UNCONFIRMED, /* Some differ from it, but not enough of them alike. */
    MFL_HEAL_NO_BETTER,   /* They agree on a change, but taking it up did not help the drives that were held out. */
    MFL_HEAL_HEALED,
};

struct mfl_heal_report {
    enum mfl_heal_outcome outcome;
    /* On held-out drives, with the parent and then with the healed map. NaN if it did not come to that. */
    double misfit_ut[2]; /* Typical, per axis, where the two differ. */
    double tracking[2];  /* The share of frames. */
};

/* Takes drives whose surveys hold one log each, and leaves in each what became of it. *out is NULL unless the outcome
 * is MFL_HEAL_HEALED. Fails if no drive can be placed on the map. progress may be NULL. */
int mfl_heal(struct mfl_map *parent, struct mfl_drive *drives, size_t count, size_t threads, mfl_progress_fn *progress,
             struct mfl_map **out, struct mfl_heal_report *report, struct mfl_err *err);
