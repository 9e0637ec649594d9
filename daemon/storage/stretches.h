/* The stretches on disk (see docs/fleet-healing.md): for each a log, and the rig that it was driven with.
 * For one thread, and slow. */
#pragma once

#include <jansson.h>

#include "daemon/robot/cutter.h"

/* Makes room within max_bytes, at the cost of the robot that has the most, and empties the stretch into the folder. */
int stretches_keep(const char *folder, size_t max_bytes, struct stretch *stretch, struct mfl_err *err);
/* A new array of {stretch, map, size, age_s}: the robot's newest, newest first. */
int stretches_list(const char *folder, const char *robot, json_t **out, struct mfl_err *err);
/* Gives the log's path, to free, and a new string that holds the rig. Fails with -ENOENT if it has gone. */
int stretches_find(const char *folder, const char *robot, size_t id, char **log_path, json_t **rig,
                   struct mfl_err *err);
