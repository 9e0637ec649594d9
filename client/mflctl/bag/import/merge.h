/* Merges sensors that each keep their own time into one log. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/selection.h"

/* The frames follow the stamps of the sensor with the most readings, and of the next while that one is silent. The
 * other sensors and the odometry are interpolated, but not across a gap. Returns the frames' count and span. */
struct series merge_into_log(const struct selection *selection, double ut_per_unit, FILE *log);
