#include "client/mflctl/sim/robot/array.h"

#include <stdio.h>

#include "proto/file/rig.h"

#define GOLDEN_ANGLE_RAD 2.39996 /* Spreads points evenly over a disc, as in a sunflower. */

void sim_array_rig(size_t sensor_count, double width_m, double height_m, enum mfl_motion motion, struct mfl_rig *out)
{
    size_t on_ring = sensor_count == 1   ? 0
                     : sensor_count <= 6 ? sensor_count
                                         : (size_t)(2.5 * sqrt((double)sensor_count));
    size_t inside = sensor_count - on_ring;
    *out = (struct mfl_rig){.motion = motion, .ut_per_unit = 1, .sensor_count = sensor_count};
    for (size_t i = 0; i < sensor_count; i++) {
        double share = i < inside ? 0.85 * sqrt((double)i / (double)inside) : 1;
        double angle_rad =
            i < inside ? GOLDEN_ANGLE_RAD * (double)i : M_PI / 2 + 2 * M_PI * (double)(i - inside) / (double)on_ring;
        struct vec3 position_mm = vec3_scale((struct vec3){cos(angle_rad), sin(angle_rad), 0}, 500 * width_m * share);
        char name[MFL_NAME_SIZE];
        snprintf(name, sizeof name, "m%zu", i);
        struct mfl_sensor *sensor = &out->sensors[i];
        *sensor = mfl_sensor_default(name);
        sensor->position_m = (struct vec3){round(position_mm.x) / 1000, round(position_mm.y) / 1000, height_m};
        sensor->mounting = quat_from_rpy((struct vec3){i % 5 == 4 ? M_PI : 0, 0, M_PI / 2 * (double)(i % 4)});
    }
}
