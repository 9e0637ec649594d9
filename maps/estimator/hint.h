/* Poses and regions that come from outside, and may be anything. */
#pragma once

#include "maps/estimator/method.h"

/* Both refuse a NULL map. A NULL region is anywhere. */
int mfl_hint_to_start(const struct mfl_hint *hint, const struct mfl_rig *rig, const struct mfl_map *map,
                      struct mfl_start *out, struct mfl_err *err);
int mfl_region_check(const struct mfl_region *region, const struct mfl_map *map, struct mfl_err *err);
