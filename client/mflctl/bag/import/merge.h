/* Merges sensors that each keep their own time into one log. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/chain.h"

/* The frames follow the stamps of the sensor with the most readings, and of the next while that one is silent. The
 * other sensors and the aids are interpolated, but not across a gap; an IMU that is faster is averaged since the frame
 * before. The twist is carried along its chain to the body. Returns the frames' count and span. */
struct series merge_into_log(const struct selection *selection, const struct chain *twist_frame, FILE *log);
