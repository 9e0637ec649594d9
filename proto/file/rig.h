/* Rig files. */
#pragma once

#include <stdio.h>

#include "proto/base/error.h"
#include "proto/rig.h"

int mfl_rig_read(const char *path, struct mfl_rig *out, struct mfl_err *err);
/* A new file. Write errors stay in the stream. */
void mfl_rig_write(FILE *stream, const struct mfl_rig *rig);
/* Writes the rig file at from_path to to_path, whole or not at all, with the values in which `rig` differs from it.
 * Comments and all else stay. The paths may be the same; the sensors' names must be. */
int mfl_rig_update(const char *from_path, const char *to_path, const struct mfl_rig *rig, struct mfl_err *err);

/* At the body's origin, unturned and uncalibrated. Takes a valid name. */
struct mfl_sensor mfl_sensor_default(const char *name);
/* The sensor's index, whatever the name's case, or -1. */
int mfl_rig_find_sensor(const struct mfl_rig *rig, const char *name);
const char *mfl_motion_name(enum mfl_motion motion);
bool mfl_motion_from_name(const char *name, enum mfl_motion *out);
