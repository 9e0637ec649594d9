/* How one map differs from another, place by place. */
#pragma once

#include "maps/field/map.h"
#include "proto/base/memory.h"

/* Changed places in tiles that touch. */
struct mfl_changed_region {
    double area_m2, peak_ut;
    struct vec3 peak_m;
};

/* Areas count every storey. Release with free(regions.items). */
struct mfl_map_change {
    double common_m2, added_m2, dropped_m2, changed_m2;
    double rms_ut; /* Of the length of the difference, weighted by certainty; NaN with no common area. */
    size_t tiles, identical_tiles;                /* Of the later map. */
    MFL_ARRAY(struct mfl_changed_region) regions; /* The largest first. */
};

/* A place has changed if the field differs by more than threshold_ut and than the maps' uncertainties explain. */
struct mfl_map_change mfl_map_compare(const struct mfl_map *earlier, const struct mfl_map *later, double threshold_ut);
