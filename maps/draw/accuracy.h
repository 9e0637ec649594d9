/* How well a map can place a rig. */
#pragma once

#include "maps/field/map.h"
#include "proto/rig.h"

/* A rig's readings over one metre of straight, level driving, in several directions. */
struct mfl_accuracy_probe {
    const struct mfl_map *map;
    bool grounded;
    size_t sensor_count;
    struct {
        struct vec3 position_m; /* From the middle of the sensors' heights. */
        double noise_ut;
        double crowding; /* How many sensors share its part of the map's error, itself included. */
    } sensors[MFL_MAX_SENSORS];
};

/* Over the body's origin. */
struct mfl_accuracy_probe mfl_accuracy_probe_for(const struct mfl_map *map, const struct mfl_rig *rig);
/* The RMS position error that those readings leave, attitude being unknown too: the Cramér-Rao bound, which knows
 * nothing of places that look alike. point_m is at the height of the sensors. */
double mfl_expected_error_m(const struct mfl_accuracy_probe *probe, struct vec3 point_m);
