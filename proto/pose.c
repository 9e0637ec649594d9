#include "proto/pose.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"

static const char *const state_names[] = {
    [MFL_SEARCHING] = "searching",
    [MFL_TRACKING] = "tracking",
    [MFL_DEGRADED] = "degraded",
    [MFL_LOST] = "lost",
};

static const char *const reason_names[] = {
    [MFL_REASON_GOOD_FIT] = "good_fit",
    [MFL_REASON_NO_MAP] = "no_map",
    [MFL_REASON_NO_MATCH] = "no_match",
    [MFL_REASON_UNCONFIRMED] = "unconfirmed",
    [MFL_REASON_AMBIGUOUS] = "ambiguous",
    [MFL_REASON_POOR_FIT] = "poor_fit",
    [MFL_REASON_FIELD_CHANGED] = "field_changed",
    [MFL_REASON_UNCERTAIN] = "uncertain",
    [MFL_REASON_OFF_MAP] = "off_map",
    [MFL_REASON_NO_READINGS] = "no_readings",
    [MFL_REASON_WRONG_UNIT] = "wrong_unit",
    [MFL_REASON_BAD_CLOCK] = "bad_clock",
};

static const char *const health_names[] = {
    [MFL_SENSOR_OK] = "ok",           [MFL_SENSOR_MISSING] = "missing",     [MFL_SENSOR_FROZEN] = "frozen",
    [MFL_SENSOR_CLIPPED] = "clipped", [MFL_SENSOR_DISTURBED] = "disturbed",
};

const char *mfl_state_name(enum mfl_state state)
{
    return state_names[state];
}

const char *mfl_reason_name(enum mfl_reason reason)
{
    return reason_names[reason];
}

const char *mfl_sensor_health_name(enum mfl_sensor_health health)
{
    return health_names[health];
}

const char *mfl_input_health_name(enum mfl_input_health health)
{
    static const char *const names[] = {
        [MFL_INPUT_ABSENT] = "absent",
        [MFL_INPUT_OK] = "ok",
        [MFL_INPUT_SILENT] = "silent",
        [MFL_INPUT_SET_ASIDE] = "set_aside",
    };
    return names[health];
}

static int index_of(const char *name, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(name, names[i]) == 0)
            return (int)i;
    return -1;
}

bool mfl_state_from_name(const char *name, enum mfl_state *out)
{
    int index = index_of(name, state_names, COUNT(state_names));
    if (index >= 0)
        *out = (enum mfl_state)index;
    return index >= 0;
}

bool mfl_reason_from_name(const char *name, enum mfl_reason *out)
{
    int index = index_of(name, reason_names, COUNT(reason_names));
    if (index >= 0)
        *out = (enum mfl_reason)index;
    return index >= 0;
}

int mfl_parse_typed_pose(const char *text, struct transform *out, struct mfl_err *err)
{
    double n[7];
    int count = mfl_parse_numbers(text, n, (int)COUNT(n));
    if (count == 3)
        *out = (struct transform){{n[0], n[1], NAN}, quat_from_yaw(n[2] * RAD_PER_DEG)};
    else if (count == 7)
        *out = (struct transform){vec3_from(n), {n[3], n[4], n[5], n[6]}};
    else
        return mfl_fail(err, -MFL_EUSAGE, "'%s' is not a pose: give finite numbers as X,Y,YAW_DEG or X,Y,Z,QX,QY,QZ,QW",
                        text);
    return 0;
}
