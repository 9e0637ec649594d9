/* Whether a robot's map loads, and suits its rig. */
#include "client/mflctl/rig/doctor/doctor.h"

#include <unistd.h>

#include "maps/store/store.h"

#define PROBED_TILES 500
#define MOST_FLOORS 16
#define LEAST_COVERAGE 0.25

/* Of the places on the floor, the share over which the field is known at this height above it. */
static double coverage_at(const struct mfl_map *map, double height_m)
{
    double spacing_m = mfl_map_traits(map)->spacing_m;
    size_t places = 0, known = 0, tiles = mfl_map_tile_count(map);
    for (size_t t = 0; t < tiles; t += 1 + tiles / PROBED_TILES) {
        const struct mfl_tile *tile = mfl_map_tile(map, t);
        for (int step = 1; step < MFL_TILE_CELLS; step += 2) {
            struct vec3 place_m = {(tile->ix * MFL_TILE_CELLS + step) * spacing_m,
                                   (tile->iy * MFL_TILE_CELLS + step) * spacing_m};
            double floors_m[MOST_FLOORS];
            struct mfl_field field;
            for (size_t k = mfl_map_floor_heights(map, place_m.x, place_m.y, floors_m, MOST_FLOORS); k > 0; k--) {
                place_m.z = floors_m[k - 1] + height_m;
                places++;
                known += mfl_map_field(map, place_m, &field);
            }
        }
    }
    return places ? (double)known / (double)places : NAN;
}

static void check_suits_rig(struct findings *findings, const struct mfl_map *map, const struct mfl_rig *rig)
{
    enum mfl_surface surface = mfl_map_traits(map)->surface;
    if (rig->motion != MFL_MOTION_FREE && surface == MFL_SURFACE_NONE)
        find(findings, PROBLEM, "map", "survey with a ground rig, or set motion = free in the rig",
             "it was surveyed as a volume, so it has no floor for a ground robot");
    if (rig->motion == MFL_MOTION_FREE || surface != MFL_SURFACE_BODY)
        return;
    for (const struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count; s++)
        if (coverage_at(map, s->position_m.z) < LEAST_COVERAGE)
            find(findings, PROBLEM, "map", "mount the sensor at the height of the survey's, or survey with this rig",
                 "it does not know the field at the height of sensor %s, %.2f m", s->name, s->position_m.z);
}

void check_map(struct findings *findings, const char *database, const char *name, const struct mfl_rig *rig)
{
    if (!name) {
        find(findings, PROBLEM, "map", "set map = NAME in the robot's section, or run mflctl use-map",
             "the robot has none");
        return;
    }
    if (access(database, R_OK) != 0 && errno == EACCES) {
        find(findings, WARNING, "map", "run the doctor with sudo", "not checked, since you may not read %s", database);
        return;
    }
    struct mfl_map *map;
    struct mfl_version version;
    struct mfl_err err;
    int rc = mfl_store_load_from(database, name, &map, &version, &err);
    if (rc < 0) {
        find(findings, PROBLEM, "map",
             rc == -ENOENT ? "make it with mflctl map build, or hand it over with mflctl push"
                           : "see what is whole with mflctl map verify, and import or push the map again",
             "%s", err.text);
        return;
    }
    size_t problems = findings->counts[PROBLEM];
    if (rig)
        check_suits_rig(findings, map, rig);
    struct mfl_box box = mfl_map_bounds(map);
    if (problems == findings->counts[PROBLEM])
        find(findings, FINE, "map", NULL, "%s@%d is whole, and spans %.0f m by %.0f m", version.ref.name,
             version.ref.version, box.high_m.x - box.low_m.x, box.high_m.y - box.low_m.y);
    mfl_map_release(&map);
}
