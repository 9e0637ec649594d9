/* Calibrates sensors that were turned every way on one spot. */
#pragma once

#include <jansson.h>

#include "proto/rig.h"

struct tumble {
    const char *path;
    const size_t *cells; /* Where x, y and z of each sensor stand in a row, from 0; NULL to go by the header. */
    double field_ut;     /* The field's strength on that spot; 0 if it is not known. */
};

/* Calibrates every sensor of the rig, and adds each to the report. */
int calibrate_from_tumble(const struct tumble *tumble, struct mfl_rig *rig, json_t *report, struct mfl_err *err);
