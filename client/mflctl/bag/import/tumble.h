/* The readings in any file that import reads, for a calibration, which needs neither their times nor their unit. */
#pragma once

#include "proto/base/error.h"
#include "proto/rig.h"

typedef int tumble_reading_fn(void *context, size_t sensor, struct vec3 reading, struct mfl_err *err);

/* Gives each sensor's readings in the rig's unit, or as they stand if the file names none. `cells` is NULL, or says
 * where x, y and z of each sensor stand in a row, from 0. */
int import_tumble(const char *path, const struct mfl_rig *rig, const size_t *cells, tumble_reading_fn *take,
                  void *context, struct mfl_err *err);
