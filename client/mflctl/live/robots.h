/* A table with a row for each robot's status, as status and top show it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "client/mflctl/show.h"

struct columns robots_table(void);
/* A status with a true `silent` shows as that, with its `age_s`. */
void robots_add(struct columns *table, const json_t *status);
/* False also for one that was, until its frames or its status stopped coming. */
bool robot_is_tracking(const json_t *status);
/* by_name holds each robot's last status, with `heard_s` on this machine's monotonic clock. Returns a new array of
 * them, each with `silent` and `age_s`; those in trouble come first. */
json_t *robots_take_stock(json_t *by_name, double silent_s);
