/* Readings within a driver's own message type, found by the definition that the bag carries. */
#pragma once

#include "client/mflctl/bag/import/contents.h"
#include "client/mflctl/bag/import/signals.h"

#define MAX_DECODED_TYPES 256

/* A type that cannot be read is no failure until it is asked for: it then has an obstacle. */
struct custom *custom_create(struct contents *contents, const struct bag_channel *channel);
void custom_destroy(struct custom **custom);
/* These three take NULL too. */
bool custom_wants_data(const struct custom *custom);
/* Why the type cannot be read, or NULL. */
const char *custom_obstacle(const struct custom *custom);
/* The paths that --mag could take, parted by commas, or NULL. */
const char *custom_candidates(const struct custom *custom);

/* Gives the message's signals to topics of their own. */
int custom_take(struct contents *contents, struct topic *topic, const struct bag_message *message, struct mfl_err *err);
