/* Lays the map of a partial re-survey over its parent. */
#pragma once

#include "maps/fit/job.h"

struct mfl_merge_summary {
    size_t tiles, untouched_tiles;
    double changed_m2; /* Where the two maps differ by more than their errors explain. */
};

/* The fresh map wins where the field has changed; elsewhere the two are averaged. They share one grid. */
int mfl_merge_maps(const struct mfl_map *parent, const struct mfl_map *fresh, struct mfl_map **out,
                   struct mfl_merge_summary *summary, struct mfl_err *err);
