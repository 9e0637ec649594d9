/* Writes a robot's raw frames to a log, on a thread of its own so that the disk never delays a pose.
 * The file always ends with a whole row. */
#pragma once

#include "daemon/robot/events.h"
#include "daemon/robot/queue.h"
#include "proto/base/error.h"

struct recorder;

/* Starts a new file in the folder, which is made if need be. Borrows the rig and the events. */
int recorder_start(const char *folder, size_t max_bytes, const struct mfl_rig *rig, struct events *events,
                   struct recorder **out, struct mfl_err *err);
/* Returns once all that was added is on disk. Harmless if the recording has ended. For one thread, like destroy. */
void recorder_stop(struct recorder *recorder);
void recorder_destroy(struct recorder **recorder);

/* These are safe on any thread. */
void recorder_add(struct recorder *recorder, const struct mfl_frame *frame);
void recorder_add_aid(struct recorder *recorder, const struct aid *aid);
bool recorder_is_active(struct recorder *recorder);
json_t *recorder_status(struct recorder *recorder);
