/* Calibrates sensors from a drive with known poses on a map. */
#pragma once

#include <jansson.h>

#include "maps/field/map.h"
#include "proto/rig.h"

struct drive {
    const char *log_path, *trajectory_path;
    const struct mfl_map *map;
};

/* Calibrates every sensor of the rig, and adds each to the report. */
int calibrate_from_drive(const struct drive *drive, struct mfl_rig *rig, json_t *report, struct mfl_err *err);
