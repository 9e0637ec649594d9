/* What the estimator says of a robot after each frame. */
#pragma once

#include <stdint.h>

#include "proto/base/error.h"
#include "proto/geometry.h"

enum mfl_state {
    MFL_SEARCHING, /* No position yet. */
    MFL_TRACKING,  /* The bound is within the alert limit, and no monitor objects. */
    MFL_DEGRADED,  /* A best guess, coasting or in doubt. */
    MFL_LOST,      /* The last position is not to be trusted; a search is under way. */
};

/* Why the state is what it is. */
enum mfl_reason {
    MFL_REASON_GOOD_FIT,
    MFL_REASON_NO_MAP,
    MFL_REASON_NO_MATCH,      /* No place on the map fits the readings. */
    MFL_REASON_UNCONFIRMED,   /* A hint or a find that the field has yet to bear out. */
    MFL_REASON_AMBIGUOUS,     /* Several places fit. */
    MFL_REASON_POOR_FIT,      /* The readings contradict the pose. */
    MFL_REASON_FIELD_CHANGED, /* The pose fits the field's shape, but the map is out of date here. */
    MFL_REASON_UNCERTAIN,     /* The covariance is too wide to drive on. */
    MFL_REASON_OFF_MAP,
    MFL_REASON_NO_READINGS,
    MFL_REASON_WRONG_UNIT, /* The readings are nowhere near the size of the map's field. */
    MFL_REASON_BAD_CLOCK,  /* The readings go on changing, but their stamps do not say when. */
};

enum mfl_sensor_health {
    MFL_SENSOR_OK,
    MFL_SENSOR_MISSING,
    MFL_SENSOR_FROZEN,
    MFL_SENSOR_CLIPPED,
    MFL_SENSOR_DISTURBED,
};

/* Of the clock, the odometry, the gyroscope and the accelerometer. */
enum mfl_input_health {
    MFL_INPUT_ABSENT, /* Never heard from. */
    MFL_INPUT_OK,
    MFL_INPUT_SILENT,
    MFL_INPUT_SET_ASIDE, /* It disagrees with the rest. */
};

struct mfl_pose {
    double t_s;
    enum mfl_state state;
    enum mfl_reason reason;
    uint32_t resets;   /* Counts jumps. */
    bool has_estimate; /* Whether the rest holds. All of it is in the map frame. */
    struct transform body;
    struct vec3 velocity_mps, angular_velocity_radps;
    double bound_m;          /* The truth is this near, 999 times in 1,000. NaN where nothing can be said. */
    double covariance[6][6]; /* x, y, z in metres, then rotations about those axes in radians. */
};

/* The words used on the bus and in files, such as "tracking" and "poor_fit". */
const char *mfl_state_name(enum mfl_state state);
const char *mfl_reason_name(enum mfl_reason reason);
const char *mfl_sensor_health_name(enum mfl_sensor_health health);
const char *mfl_input_health_name(enum mfl_input_health health);
bool mfl_state_from_name(const char *name, enum mfl_state *out);
bool mfl_reason_from_name(const char *name, enum mfl_reason *out);

/* A pose as people type it: X,Y,YAW_DEG (z is then NaN, for "on the floor") or X,Y,Z,QX,QY,QZ,QW. */
int mfl_parse_typed_pose(const char *text, struct transform *out, struct mfl_err *err);
