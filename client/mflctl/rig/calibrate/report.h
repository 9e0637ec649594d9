/* What calibrate tells of each sensor, as text or JSON. */
#pragma once

#include <jansson.h>

#include "client/mflctl/rig/calibrate/correction.h"

/* Appends to an array the sensor's new calibration and what every fit says, with the keys of `figures`, which it takes
 * over. */
void report_add(json_t *report, const struct mfl_sensor *sensor, const struct correction *correction, json_t *figures);
void report_print(const json_t *report);
