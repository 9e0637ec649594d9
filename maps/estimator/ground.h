/* How a ground rig stands on a map's floor. */
#pragma once

#include "maps/field/map.h"
#include "proto/rig.h"

/* The most storeys that are told apart over one place. */
enum { MFL_MAX_STOREYS = 64 };

/* How far the map's surface lies above the body's origin. */
double mfl_ground_clearance_m(const struct mfl_rig *rig, const struct mfl_map *map);
/* The floor under a body near this place, with the height of the body's origin. Where the map has none within reach
 * the result is false, and a level floor at the height given. */
bool mfl_ground_under(const struct mfl_map *map, double clearance_m, struct vec3 near_m, struct mfl_floor *out);
/* Wheels on the floor, and the nose at yaw_rad as seen from above. */
struct mat3 mfl_ground_attitude(const struct mfl_floor *floor, double yaw_rad);
/* Puts a body on the floor nearest to it, keeping its place and heading. */
struct transform mfl_ground_settle(const struct mfl_rig *rig, const struct mfl_map *map, struct transform body);
