/* Hard and soft iron from readings whose true field is known. */
#pragma once

#include "client/mflctl/rig/calibrate/calibrate.h"

/* In the sensor's frame. Release with free() on both. */
struct field_pairs {
    struct vec3 *read_ut, *true_ut;
    size_t count;
};

struct matching {
    struct correction correction;
    double misfit_before_ut, misfit_ut; /* Per axis, wild readings aside. */
};

/* Takes at least one pair. Fits the gain only along the directions in which the true field varied enough. */
struct matching match_fields(const struct field_pairs *pairs);
