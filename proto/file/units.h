/* The units that users' files name, and telling from the size of readings which unit they are in. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"
#include "proto/rig.h"

/* The Earth's field is 22 to 67 uT, wherever one stands. */
#define MFL_TYPICAL_FIELD_UT 48.0

enum mfl_quantity { MFL_TIME, MFL_LENGTH, MFL_SPEED, MFL_TURN_RATE, MFL_ACCELERATION, MFL_FIELD };

struct mfl_unit {
    const char *name, *full_name;
    enum mfl_quantity quantity;
    double size; /* In seconds, metres, radians and microtesla. */
};

/* By either name, in any case, with "u" or the micro sign. NULL if there is none. */
const struct mfl_unit *mfl_unit_find(const char *name);
/* The same among the units of one quantity, as "g" may be gauss or gravity. */
const struct mfl_unit *mfl_unit_of(enum mfl_quantity quantity, const char *name);

/* The rest is about the field. */

/* uT, nT, mT, T, G or mG, or their names in full, in any case. */
bool mfl_unit_from_name(const char *name, double *ut_per_unit);
/* NULL if no unit has that size. */
const char *mfl_unit_name(double ut_per_unit);
/* The unit in which a field indoors would have this size, or NULL if there is none, as with raw counts. */
const char *mfl_likely_unit(double size);
/* size_ut is the usual (say, median) size of readings that were taken to be in ut_per_unit. Returns 0 if a field
 * indoors can have that size, or else -ERANGE with a sentence that names the size seen and the likely unit. */
int mfl_check_field_size(double size_ut, double ut_per_unit, struct mfl_err *err);

/* The size by which to judge a rig's unit from a raw reading. It is that of the calibrated field, unless the reading
 * shows another unit before its bias is taken off: in tesla, nothing would be left but the bias. */
double mfl_rig_reading_size_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading);
/* As mfl_check_field_size, for the usual one of those sizes. Also says what to do with the rig and its biases. */
int mfl_check_rig_unit(const struct mfl_rig *rig, double size_ut, struct mfl_err *err);
