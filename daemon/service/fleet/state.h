/* The form of what survives a restart (see docs/operations.md): a file with a record for each robot. */
#pragma once

#include "daemon/service/robot/robot.h"

/* A record, as the daemon uses it. */
struct memo {
    struct mfl_map_ref chosen;    /* By a command. With no name, the configuration decides. */
    char pose_map[MFL_NAME_SIZE]; /* The map that the pose belongs to. */
    struct robot_findings findings;
};

/* Takes only what is sound and still applies: no choice of map once the configuration names another, and no bias once
 * the sensor's calibration has changed. The record may be NULL. */
void memo_read(const json_t *record, const struct mfl_robot_config *config, struct memo *out);
json_t *memo_write(const struct memo *memo, const struct mfl_robot_config *config);

/* `records` is an object by robot's name. Reading fails with -ENOENT where there is no file. */
int state_read(const char *path, json_t **records, struct mfl_err *err);
/* A record as it stands in the file. Formatting all anew for each change would take most of a core in a fleet. */
json_t *state_entry(const char *robot, json_t *record);
/* From an object that holds an entry for each robot. */
int state_write(const char *path, json_t *entries, struct mfl_err *err);
