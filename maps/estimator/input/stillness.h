/* How long the readings have stayed the same, within their noise and a slow drift, and the wheels at rest. */
#pragma once

#include "maps/estimator/input/observation.h"

/* All zero is ready for the first frame. */
struct mfl_stillness {
    double still_s;
    struct vec3 rolling; /* The wheels' mean rates, in units of what counts as motion. */
    struct vec3 smooth_ut[MFL_MAX_SENSORS], anchor_ut[MFL_MAX_SENSORS];
};

double mfl_stillness_update(struct mfl_stillness *stillness, const struct mfl_observation *observation);
