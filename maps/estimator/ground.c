#include "maps/estimator/ground.h"

/* A surface further off in height is another storey. */
static const double REACH_M = 1.2;

double mfl_ground_clearance_m(const struct mfl_rig *rig, const struct mfl_map *map)
{
    return mfl_map_traits(map)->surface == MFL_SURFACE_SENSORS ? mfl_mean_sensor_height_m(rig) : 0;
}

bool mfl_ground_under(const struct mfl_map *map, double clearance_m, struct vec3 near_m, struct mfl_floor *out)
{
    struct vec3 surface_m = {near_m.x, near_m.y, near_m.z + clearance_m};
    if (mfl_map_floor(map, surface_m, out) && fabs(out->height_m - surface_m.z) < REACH_M) {
        out->height_m -= clearance_m;
        return true;
    }
    *out = (struct mfl_floor){.height_m = near_m.z};
    return false;
}

struct mat3 mfl_ground_attitude(const struct mfl_floor *floor, double yaw_rad)
{
    double c = cos(yaw_rad), s = sin(yaw_rad);
    struct vec3 forward = {c, s, c * floor->slope_x + s * floor->slope_y}, up = {-floor->slope_x, -floor->slope_y, 1};
    forward = vec3_scale(forward, 1 / vec3_norm(forward));
    up = vec3_scale(up, 1 / vec3_norm(up));
    struct vec3 left = vec3_cross(up, forward);
    return (struct mat3){{{forward.x, left.x, up.x}, {forward.y, left.y, up.y}, {forward.z, left.z, up.z}}};
}

struct transform mfl_ground_settle(const struct mfl_rig *rig, const struct mfl_map *map, struct transform body)
{
    struct mfl_floor floor;
    mfl_ground_under(map, mfl_ground_clearance_m(rig, map), body.position_m, &floor);
    struct mat3 attitude = mfl_ground_attitude(&floor, quat_yaw(body.attitude));
    return (struct transform){{body.position_m.x, body.position_m.y, floor.height_m}, quat_from_mat3(&attitude)};
}
