/* The steel in a site, as dipoles: reinforcement, racks, pillars, and loose things such as pallets and cars. */
#pragma once

#include <stdint.h>

#include "client/mflctl/sim/site/field.h"
#include "client/mflctl/sim/site/plan.h"
#include "proto/base/random.h"

/* What has changed since the survey. All zero is nothing. */
struct sim_change {
    double share;       /* Of the loose things, which have gone, come or been exchanged. */
    double east_edge_m; /* Only those with a smaller x. */
    size_t arrivals;    /* Heavy things that came to stay. A larger number adds to those of a smaller one. */
    struct sim_dipoles passing;
};

/* A machine or a laden trolley at one edge of the aisle, as near to along_m as keeps it clear of the junctions. */
struct sim_dipole sim_heavy_thing(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m,
                                  struct mfl_random *random);
struct sim_field *sim_steel_field(const struct sim_plan *plan, uint64_t seed, struct sim_change change);
