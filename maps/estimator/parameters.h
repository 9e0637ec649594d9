/* The estimator's tuned numbers. One set serves every site and rig; only the tuner makes others. */
#pragma once

#include <stddef.h>

struct mfl_parameters {
#define PARAMETER(name, value, unit) double name;
#include "maps/estimator/parameters.def"
#undef PARAMETER
};

struct mfl_parameter {
    const char *name, *unit;
    size_t offset;
    double value;
};

extern const struct mfl_parameter mfl_parameter_table[]; /* Ends with a NULL name. */

void mfl_parameters_default(struct mfl_parameters *parameters);
