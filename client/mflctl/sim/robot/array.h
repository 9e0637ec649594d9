/* The rig that the simulator builds when it is given none. */
#pragma once

#include "proto/rig.h"

/* One sensor sits in the middle, two side by side, up to six on a ring of the given width, and more on such a ring
 * with the rest spread inside it. They face different ways, so that a mounting that is ignored shows. */
void sim_array_rig(size_t sensor_count, double width_m, double height_m, enum mfl_motion motion, struct mfl_rig *out);
