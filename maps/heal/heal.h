/* From ordinary drives with no poses to a map that has taken up what changed. The method is in docs/healing.md. */
#pragma once

#include "maps/fit/model/job.h"

/* ---- One drive, laid over a map on its own: where it went, and how its readings differ from the map there. */

enum mfl_drive_use {
    MFL_DRIVE_USED,
    MFL_DRIVE_NOT_FOUND, /* It was not tracked for long enough anywhere on the map. */
    MFL_DRIVE_POOR_FIT,  /* It fits nearly nowhere, so the fault is its own. */
    MFL_DRIVE_REPEATED,  /* It shares readings with an earlier one. */
};

/* Start from zero, and read the survey with no trajectory. */
struct mfl_drive {
    struct mfl_survey survey;
    enum mfl_drive_use use;
    double tracking;               /* As mfl_drive_tracking, on the map as it was. */
    double placed_m;               /* Of its path. */
    double misfit_ut;              /* Typical, per axis. */
    uint64_t faulty;               /* Bit i: sensor i fits far worse than the others, and was left out. */
    struct mfl_segments residuals; /* Each one's field is the reading less the map. */
};

/* Tracks the drive, smooths its path over the map, and calibrates its sensors against it. Takes one thread. */
void mfl_drive_place(struct mfl_drive *drive, struct mfl_map *map, const struct mfl_job *common);
/* The share of its frames that are `tracking` on a map, once it has found itself. */
double mfl_drive_tracking(const struct mfl_drive *drive, struct mfl_map *map);
/* Whether two were cut from one recording, and overlap. */
bool mfl_drive_repeats(const struct mfl_drive *drive, const struct mfl_drive *other);
void mfl_drive_free(struct mfl_drive *drive);

/* ---- All drives together. */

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
