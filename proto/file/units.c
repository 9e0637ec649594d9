#include "proto/file/units.h"

#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/geometry.h"

/* What steel and a sensor's own bias can make of the Earth's field. The span is under ten to one, as is the step
 * from one unit to the next, so no size fits two units. */
#define WEAKEST_FIELD_UT 15.0
#define STRONGEST_FIELD_UT 149.0
/* How far beyond that span readings must lie before the unit is to blame. */
#define FIELD_MARGIN 1.5

static const struct mfl_unit units[] = {
    {"s", "second", MFL_TIME, 1},
    {"sec", "second", MFL_TIME, 1},
    {"ms", "millisecond", MFL_TIME, 1e-3},
    {"us", "microsecond", MFL_TIME, 1e-6},
    {"ns", "nanosecond", MFL_TIME, 1e-9},
    {"m", "metre", MFL_LENGTH, 1},
    {"m", "meter", MFL_LENGTH, 1},
    {"cm", "centimetre", MFL_LENGTH, 1e-2},
    {"mm", "millimetre", MFL_LENGTH, 1e-3},
    {"ft", "feet", MFL_LENGTH, 0.3048},
    {"in", "inch", MFL_LENGTH, 0.0254},
    {"m/s", "mps", MFL_SPEED, 1},
    {"mm/s", "mmps", MFL_SPEED, 1e-3},
    {"km/h", "kph", MFL_SPEED, 1 / 3.6},
    {"rad/s", "radps", MFL_TURN_RATE, 1},
    {"deg/s", "dps", MFL_TURN_RATE, RAD_PER_DEG},
    {"uT", "microtesla", MFL_FIELD, 1},
    {"nT", "nanotesla", MFL_FIELD, 1e-3},
    {"mT", "millitesla", MFL_FIELD, 1e3},
    {"T", "tesla", MFL_FIELD, 1e6},
    {"G", "gauss", MFL_FIELD, 100},
    {"mG", "milligauss", MFL_FIELD, 0.1},
    {"m/s^2", "m/s2", MFL_ACCELERATION, 1},
    {"m/s\u00b2", "mps2", MFL_ACCELERATION, 1},
    {"g", "gravity", MFL_ACCELERATION, 9.80665},
    {"mg", "millig", MFL_ACCELERATION, 9.80665e-3},
    {"\u00b0/s", "degps", MFL_TURN_RATE, RAD_PER_DEG},
};

static const struct mfl_unit *find_from(const struct mfl_unit *first, const char *name)
{
    static const char *const micro_signs[] = {"\u00b5", "\u03bc", "\xb5"};
    char plain[16];
    for (size_t i = 0; i < COUNT(micro_signs); i++)
        if (strncmp(name, micro_signs[i], strlen(micro_signs[i])) == 0) {
            snprintf(plain, sizeof plain, "u%s", name + strlen(micro_signs[i]));
            name = plain;
            break;
        }
    for (const struct mfl_unit *unit = first; unit < units + COUNT(units); unit++) {
        size_t size = strlen(unit->full_name);
        if (strcasecmp(name, unit->name) == 0 ||
            (strncasecmp(name, unit->full_name, size) == 0 && (!name[size] || strcasecmp(name + size, "s") == 0)))
            return unit;
    }
    return NULL;
}

const struct mfl_unit *mfl_unit_find(const char *name)
{
    return find_from(units, name);
}

const struct mfl_unit *mfl_unit_of(enum mfl_quantity quantity, const char *name)
{
    const struct mfl_unit *unit = find_from(units, name);
    while (unit && unit->quantity != quantity)
        unit = find_from(unit + 1, name);
    return unit;
}

bool mfl_unit_from_name(const char *name, double *ut_per_unit)
{
    const struct mfl_unit *unit = mfl_unit_of(MFL_FIELD, name);
    if (!unit)
        return false;
    *ut_per_unit = unit->size;
    return true;
}

static const char *field_unit_between(double least_ut, double most_ut)
{
    for (const struct mfl_unit *unit = units; unit < units + COUNT(units); unit++)
        if (unit->quantity == MFL_FIELD && unit->size >= least_ut && unit->size <= most_ut)
            return unit->name;
    return NULL;
}

const char *mfl_unit_name(double ut_per_unit)
{
    return field_unit_between(ut_per_unit * (1 - 1e-9), ut_per_unit * (1 + 1e-9));
}

const char *mfl_likely_unit(double size)
{
    return size > 0 ? field_unit_between(WEAKEST_FIELD_UT / size, STRONGEST_FIELD_UT / size) : NULL;
}

int mfl_check_field_size(double size_ut, double ut_per_unit, struct mfl_err *err)
{
    if (size_ut >= WEAKEST_FIELD_UT / FIELD_MARGIN && size_ut <= STRONGEST_FIELD_UT * FIELD_MARGIN)
        return 0;
    double size = size_ut / ut_per_unit;
    const char *assumed = mfl_unit_name(ut_per_unit), *likely = mfl_likely_unit(size);
    char advice[128];
    if (likely)
        snprintf(advice, sizeof advice, "the likely unit is %s (%s)", likely, mfl_unit_find(likely)->full_name);
    else
        snprintf(advice, sizeof advice, "no unit fits; raw counts need mflctl calibrate");
    return mfl_fail(err, -ERANGE,
                    "readings have a size of about %.3g, read as %s, but the Earth's field is 22 to 67 uT: %s", size,
                    assumed ? assumed : "the rig's unit", advice);
}

static double scaled_size_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading)
{
    return vec3_norm(mat3_apply(&rig->sensors[sensor].gain, reading)) * rig->ut_per_unit;
}

double mfl_rig_reading_size_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading)
{
    double raw_ut = scaled_size_ut(rig, sensor, reading), field_ut = vec3_norm(mfl_rig_field_ut(rig, sensor, reading));
    /* Hard iron may happen to cancel the field, but hardly to a thirtieth. */
    return raw_ut < WEAKEST_FIELD_UT / 10 ? raw_ut : field_ut;
}

int mfl_check_rig_unit(const struct mfl_rig *rig, double size_ut, struct mfl_err *err)
{
    if (mfl_check_field_size(size_ut, rig->ut_per_unit, err) == 0)
        return 0;
    double bias_ut = 0, likely_ut;
    for (size_t i = 0; i < rig->sensor_count; i++)
        bias_ut = fmax(bias_ut, scaled_size_ut(rig, i, rig->sensors[i].bias));
    const char *likely = mfl_likely_unit(size_ut / rig->ut_per_unit);
    struct mfl_err cause = *err;
    if (size_ut > STRONGEST_FIELD_UT && bias_ut > size_ut / 2)
        return mfl_fail(err, -ERANGE,
                        "the rig's bias of %.3g uT makes a field of %.3g uT; if the rig's unit was changed, convert "
                        "each bias to the new one, or calibrate again",
                        bias_ut, size_ut);
    if (bias_ut > 0 && likely && mfl_unit_from_name(likely, &likely_ut))
        mfl_err_set(err, "%s; in the rig, set unit = %s and multiply each bias by %g", cause.text, likely,
                    rig->ut_per_unit / likely_ut);
    return -ERANGE;
}
