#include "maps/estimator/hint.h"

#include "maps/estimator/ground.h"

static const double DEFAULT_SIGMA_M = 0.05, DEFAULT_SIGMA_RAD = 0.04;
static const double WIDEST_SIGMA_M = 100;
static const double QUATERNION_SLACK = 0.5; /* Enough for 0,0,1,1, which people do type for a quarter turn. */
static const double UPRIGHT = 0.7;          /* The cosine of more tilt than any ramp has. */

static int find_floor(const struct mfl_rig *rig, const struct mfl_map *map, struct vec3 *position_m,
                      struct mfl_err *err)
{
    double heights_m[MFL_MAX_STOREYS];
    size_t count = mfl_map_floor_heights(map, position_m->x, position_m->y, heights_m, MFL_MAX_STOREYS);
    if (count == 0 && mfl_map_traits(map)->surface == MFL_SURFACE_NONE)
        return mfl_fail(err, -EINVAL, "the map has no floor, so the pose needs a height: X,Y,Z,QX,QY,QZ,QW");
    if (count == 0)
        return mfl_fail(err, -EINVAL, "the pose at (%g, %g) lies off the map", position_m->x, position_m->y);
    if (heights_m[count - 1] - heights_m[0] > 1)
        return mfl_fail(err, -EINVAL,
                        "there are %zu storeys at (%g, %g), so the pose needs a height: X,Y,Z,QX,QY,QZ,QW", count,
                        position_m->x, position_m->y);
    position_m->z = heights_m[0] - mfl_ground_clearance_m(rig, map);
    return 0;
}

static bool on_map(const struct mfl_rig *rig, const struct mfl_map *map, struct transform body)
{
    struct mfl_field field;
    for (size_t i = 0; i < rig->sensor_count; i++)
        if (mfl_map_field(map, transform_point(body, rig->sensors[i].position_m), &field))
            return true;
    return false;
}

int mfl_hint_to_start(const struct mfl_hint *hint, const struct mfl_rig *rig, const struct mfl_map *map,
                      struct mfl_start *out, struct mfl_err *err)
{
    struct transform body = hint->body;
    double norm = quat_norm(body.attitude);
    if (!map)
        return mfl_fail(err, -EINVAL, "there is no map to place the robot on");
    if (!isfinite(body.position_m.x) || !isfinite(body.position_m.y) || isinf(body.position_m.z) || !isfinite(norm))
        return mfl_fail(err, -EINVAL, "the pose holds a number that is not finite");
    if (norm < 1e-6)
        return mfl_fail(err, -EINVAL, "the pose's quaternion is zero");
    if (fabs(norm - 1) > QUATERNION_SLACK)
        return mfl_fail(err, -EINVAL, "the pose's quaternion has a length of %.3g, not 1; are those angles?", norm);
    if (rig->motion != MFL_MOTION_FREE && quat_to_mat3(quat_normalized(body.attitude)).m[2][2] < UPRIGHT)
        return mfl_fail(err, -EINVAL,
                        "the pose has a ground robot on its side or upside down; a quaternion is X,Y,Z,W, with W last");
    if (!(hint->sigma_m >= 0 && hint->sigma_m <= WIDEST_SIGMA_M && hint->sigma_rad >= 0 && hint->sigma_rad <= 2 * M_PI))
        return mfl_fail(err, -EINVAL, "the pose's uncertainty must be 0 to %g m, and 0 to one turn", WIDEST_SIGMA_M);
    int status = isnan(body.position_m.z) ? find_floor(rig, map, &body.position_m, err) : 0;
    if (status < 0)
        return status;
    body.attitude = quat_normalized(body.attitude);
    if (rig->motion != MFL_MOTION_FREE)
        body = mfl_ground_settle(rig, map, body);
    if (!on_map(rig, map, body))
        return mfl_fail(err, -EINVAL, "the pose at (%g, %g, %g) lies off the map", body.position_m.x, body.position_m.y,
                        body.position_m.z);
    *out = (struct mfl_start){hint->doubtful ? MFL_SOURCE_SAVED : MFL_SOURCE_GIVEN, body,
                              .sigma_m = hint->sigma_m > 0 ? fmax(hint->sigma_m, 1e-3) : DEFAULT_SIGMA_M,
                              .sigma_rad = hint->sigma_rad > 0 ? fmax(hint->sigma_rad, 1e-3) : DEFAULT_SIGMA_RAD};
    return 0;
}

int mfl_hint_check(const struct mfl_hint *hint, const struct mfl_rig *rig, const struct mfl_map *map,
                   struct mfl_err *err)
{
    struct mfl_start start;
    return mfl_hint_to_start(hint, rig, map, &start, err);
}

int mfl_region_check(const struct mfl_region *region, const struct mfl_map *map, struct mfl_err *err)
{
    if (!map)
        return mfl_fail(err, -EINVAL, "there is no map to search");
    if (!region)
        return 0;
    struct vec3 centre_m = region->centre_m;
    if (!isfinite(centre_m.x) || !isfinite(centre_m.y) || isinf(centre_m.z) || !(region->radius_m > 0))
        return mfl_fail(err, -EINVAL, "a region needs a finite centre and a radius above zero");
    struct mfl_box box = mfl_map_bounds(map);
    if (hypot(centre_m.x - clamp(centre_m.x, box.low_m.x, box.high_m.x),
              centre_m.y - clamp(centre_m.y, box.low_m.y, box.high_m.y)) > region->radius_m)
        return mfl_fail(err, -EINVAL, "the region around (%g, %g) lies off the map", centre_m.x, centre_m.y);
    return 0;
}
