/* The steel in a site, as dipoles: reinforcement, racks, pillars, and loose things such as pallets and cars. */
#pragma once

#include <stdint.h>

#include "client/mflctl/sim/site/field.h"
#include "client/mflctl/sim/site/plan.h"

/* Which loose things have gone, come or been exchanged since the survey. All zero is none. */
struct sim_change {
    double share;
    double east_edge_m; /* Only those with a smaller x. */
};

struct sim_field *sim_steel_field(const struct sim_plan *plan, uint64_t seed, struct sim_change change);
