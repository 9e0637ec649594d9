/* Where a map will serve a robot badly. */
#pragma once

#include "maps/fit/job.h"

#define MFL_LISTED_REGIONS 5

struct mfl_regions {
    size_t count;
    double area_m2;
    struct mfl_region {
        struct vec3 centre_m;
        double area_m2;
    } largest[MFL_LISTED_REGIONS];
};

struct mfl_coverage {
    double area_m2;
    struct mfl_regions gaps; /* Between passes, too wide for the field to be known. */
    struct mfl_regions flat; /* Where the field changes too little to give a position. */
};

struct mfl_coverage mfl_coverage_assess(const struct mfl_job *job, const struct mfl_map *map);
