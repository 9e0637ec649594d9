/* One drive, laid over a map on its own: where it went, and how its readings differ from the map there. */
#pragma once

#include "maps/fit/job.h"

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
    double tracking;              /* As mfl_drive_tracking, on the map as it was. */
    double placed_m;              /* Of its path. */
    double misfit_ut;             /* Typical, per axis. */
    uint64_t faulty;              /* Bit i: sensor i fits far worse than the others, and was left out. */
    struct mfl_strokes residuals; /* Each one's field is the reading less the map. */
};

/* Tracks the drive, smooths its path over the map, and calibrates its sensors against it. Takes one thread. */
void mfl_drive_place(struct mfl_drive *drive, struct mfl_map *map, const struct mfl_job *common);
/* The share of its frames that are `tracking` on a map, once it has found itself. */
double mfl_drive_tracking(const struct mfl_drive *drive, struct mfl_map *map);
/* Whether two were cut from one recording, and overlap. */
bool mfl_drive_repeats(const struct mfl_drive *drive, const struct mfl_drive *other);
void mfl_drive_free(struct mfl_drive *drive);
