/* The lanes of a survey, and an order in which one unbroken drive takes them all. */
#pragma once

#include "client/mflctl/sim/site/plan.h"

struct sim_lane {
    const struct sim_aisle *aisle;
    double from_m, to_m, across_m; /* Lanes run on across the junctions at both ends. */
};

/* Release with free(items). */
struct sim_tour {
    struct sim_lane *items;
    size_t count, capacity;
};

/* In each aisle. */
size_t sim_lane_count(const struct sim_plan *plan, double spacing_m);
struct sim_lane sim_lane(const struct sim_plan *plan, const struct sim_aisle *aisle, double spacing_m, size_t index,
                         bool backwards);
/* Each lane starts at the junction where the one before ends, and the last ends where the first starts. */
struct sim_tour sim_tour(const struct sim_plan *plan, double spacing_m);
