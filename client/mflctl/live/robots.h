/* A table with a row for each robot's status, as status and top show it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "client/mflctl/show/columns.h"

struct columns robots_table(void);
/* A status with a true `silent` shows as that, with its `age_s`. */
void robots_add(struct columns *table, const json_t *status);
/* Whether an operator should look at it. */
bool robot_needs_attention(const json_t *status);
