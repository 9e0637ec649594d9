/* The daemons and hubs behind the console, as its command line names them. */
#pragma once

#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/web/fleet.h"

/* All zero is empty. */
struct daemons {
    struct mfl_config *config; /* Or NULL. */
    struct roster roster;
    struct mfl_security security;
    char *control; /* For a robot that has none in the roster; may be NULL. */
    MFL_ARRAY(struct source *) sources;
    double next_check_s;
};

/* Subscribes in the background, so a daemon may start later, and tells the fleet whom to expect. */
int daemons_open(struct daemons *daemons, const struct mfl_args *args, struct fleet *fleet, struct mfl_err *err);
void daemons_close(struct daemons *daemons); /* Also after a failure to open. */

/* Hands the fleet what has come, without waiting, and logs connections that fail. For one thread. */
void daemons_drain(struct daemons *daemons, struct fleet *fleet);
/* Connects to the control endpoint of a robot's daemon. For any thread. Call remote_close even if it fails. */
int daemons_reach(const struct daemons *daemons, const char *robot, struct remote *out, struct mfl_err *err);
