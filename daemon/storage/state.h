/* The form of what survives a restart (see docs/operations.md): a file with a record for each robot. */
#pragma once

#include <jansson.h>

#include "daemon/base/jobs.h"
#include "daemon/robot/robot.h"

/* A record, as the daemon uses it. */
struct saved_robot {
    struct mfl_map_ref chosen;    /* By a command. With no name, the configuration decides. */
    char pose_map[MFL_NAME_SIZE]; /* The map that the pose belongs to. */
    struct robot_findings findings;
};

/* Takes only what is sound and still applies: no choice of map once the configuration names another, and no bias once
 * the sensor's calibration has changed. The record may be NULL. */
void saved_robot_read(const json_t *record, const struct mfl_robot_config *config, struct saved_robot *out);
json_t *saved_robot_write(const struct saved_robot *saved, const struct mfl_robot_config *config);

/* `records` is an object by robot's name. Reading fails with -ENOENT where there is no file. */
int state_read(const char *path, json_t **records, struct mfl_err *err);
/* A record as it stands in the file. Formatting all anew for each change would take most of a core in a fleet. */
json_t *state_entry(const char *robot, json_t *record);
/* From an object that holds an entry for each robot. */
int state_write(const char *path, json_t *entries, struct mfl_err *err);

/* Keeps the robots' records on disk without making the main thread wait for it. A state that cannot be read or written
 * is reported, and never stops the daemon. For the main thread. */

struct saver;

struct saver *saver_open(const char *folder, struct jobs *jobs);
void saver_close(struct saver **saver);

/* Borrowed, or NULL. */
const json_t *saver_recall(const struct saver *saver, const char *robot);
/* Takes the record over; it must not change after that. */
void saver_note(struct saver *saver, const char *robot, json_t *record);
/* Writes what has been noted, if anything. The waiter hears how a write of all that went. */
void saver_save(struct saver *saver, struct waiter waiter);
/* The same on this thread, for when the jobs have been cancelled. */
void saver_save_now(struct saver *saver);
/* Why the last write failed, or "". */
const char *saver_error(const struct saver *saver);
