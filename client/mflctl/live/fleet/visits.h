/* What rollout and collect do for each robot, and heal does of both. */
#pragma once

#include "client/mflctl/live/fleet/peers.h"

/* Its context is a struct parcel. The outcome gets `map` and `map_version`. */
visit_fn switch_robot;
describe_fn describe_switch;

/* clang-format off */
#define HARVEST_OPTIONS \
    {"max-age", "DAYS", "Leave out older stretches (default: 7)"}, \
    {"most", "N", "Take each robot's newest N stretches at most (default: 10)"}, \
    {"config", "FILE", "Without other daemons, the one with this configuration", 'c'}
/* clang-format on */

/* Which stretches to fetch, and where to. */
struct harvest {
    const char *folder;
    const char *map; /* NULL for any. */
    double max_age_s;
    long most;
};

/* From the options above. */
int harvest_init(struct harvest *harvest, const struct mfl_args *args, struct mfl_err *err);
/* Its context is a harvest. The outcome gets `keeps`, and `stretches`: a list of {map, log, rig, age_s}. */
visit_fn collect_from_robot;
describe_fn describe_harvest;
