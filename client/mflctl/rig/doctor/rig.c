/* Whether a rig can be read, and describes a sensible array. */
#include "client/mflctl/rig/doctor/doctor.h"

#include "proto/file/rig.h"
#include "proto/file/units.h"

#define SAME_PLACE_M 0.002
#define WIDEST_ARRAY_M 5

bool check_rig(struct findings *findings, const char *path, struct mfl_rig *out)
{
    struct mfl_err err;
    if (mfl_rig_read(path, out, &err) < 0) {
        find(findings, PROBLEM, "rig", "correct the file; share/mfld/rigs in the installation has examples", "%s",
             err.text);
        return false;
    }
    const struct mfl_sensor *sensors = out->sensors, *twins[2] = {0};
    double width_m = 0;
    for (size_t i = 0; i < out->sensor_count; i++)
        for (size_t j = 0; j < i; j++) {
            double distance_m = vec3_distance(sensors[i].position_m, sensors[j].position_m);
            width_m = fmax(width_m, distance_m);
            if (distance_m < SAME_PLACE_M && !twins[0]) {
                twins[0] = &sensors[j];
                twins[1] = &sensors[i];
            }
        }
    if (twins[0])
        find(findings, WARNING, "rig", "measure each sensor's position, in metres",
             "sensors %s and %s are in the same place", twins[0]->name, twins[1]->name);
    else if (width_m > WIDEST_ARRAY_M)
        find(findings, WARNING, "rig", "check that the positions are in metres", "the array is %.1f m wide", width_m);
    else
        find(findings, FINE, "rig", NULL, "%zu sensor%s over %.2f m, in %s, %s motion", out->sensor_count,
             out->sensor_count == 1 ? "" : "s", width_m, mfl_unit_name(out->ut_per_unit), mfl_motion_name(out->motion));
    return true;
}
