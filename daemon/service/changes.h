/* What differs between two configurations. */
#pragma once

#include <jansson.h>

#include "proto/config/config.h"

/* Either may be NULL. */
bool same_text(const char *a, const char *b);
/* Whether a robot made from one could go on under the other. Its map and initial pose do not count. */
bool same_robot(const struct mfl_robot_config *a, const struct mfl_robot_config *b);
/* A new array of the keys that differ, among those that only a restart applies. */
json_t *changes_needing_restart(const struct mfl_config *running, const struct mfl_config *wanted);
