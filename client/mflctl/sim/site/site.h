/* A simulated site. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "proto/base/error.h"
#include "proto/base/random.h"
#include "proto/geometry.h"

/* ---- Where robots can go: on each storey a grid of straight aisles between junctions, and ramps from one to the next.
 */

#define SIM_STOREY_M 3.0
#define SIM_MAX_STOREYS 20

enum sim_kind { SIM_WAREHOUSE, SIM_CORRIDOR, SIM_BUILDING, SIM_CARPARK, SIM_VOLUME };

struct sim_junction {
    struct vec3 position_m;
    size_t aisles[4], aisle_count;
};

struct sim_aisle {
    size_t from, to;           /* Junctions. */
    struct vec3 start_m;       /* That of `from`. */
    struct vec3 along, across; /* Level unit vectors: towards `to`, and to the left of that. */
    double length_m, rise_m;
    bool in_ramp; /* A flight or a landing, outside the storeys. */
};

struct sim_plan {
    enum sim_kind kind;
    size_t storeys, columns, rows; /* Of junctions. The first stands at the origin. */
    double length_m, depth_m;      /* From there to the last, along x and y. */
    double width_m;                /* Of every aisle. */
    struct sim_junction *junctions;
    struct sim_aisle *aisles;
    size_t junction_count, aisle_count;
};

bool sim_kind_from_name(const char *name, enum sim_kind *out);
double sim_kind_usual_area_m2(enum sim_kind kind);

/* The aisles cover area_m2 in all. Fails where that is too little for the kind of site. A volume has one
 * storey. */
int sim_plan_create(enum sim_kind kind, double area_m2, size_t storeys, struct sim_plan *out, struct mfl_err *err);
void sim_plan_free(struct sim_plan *plan);

/* A place on the aisle's floor, which runs on level beyond its ends. */
struct vec3 sim_aisle_place(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m,
                            double across_m);
/* A body that stands on that floor, over or under near_m. */
struct transform sim_aisle_stand(const struct sim_plan *plan, const struct sim_aisle *aisle, struct vec3 near_m,
                                 double yaw_rad);

/* ---- The true field: the Earth's, plus that of point dipoles. It has nothing in common with the map's model. */

/* A dipole's potential fades smoothly to nothing at this distance, so that the field stays curl-free and a reading
 * costs the same on a site of any size. */
#define SIM_REACH_M 5.0
#define SIM_EARTH_UT ((struct vec3){4, 19.5, -43.5})

struct sim_dipole {
    struct vec3 position_m;
    struct vec3 moment_utm3; /* At distance r along it, the field is 2 moment / r^3. */
};

/* Release with free(items). */
struct sim_dipoles {
    struct sim_dipole *items;
    size_t count, capacity;
};

struct sim_field;

/* Copies the dipoles. */
struct sim_field *sim_field_create(const struct sim_dipoles *dipoles);
void sim_field_destroy(struct sim_field **field);
/* Remembers the dipoles around the last place, so it is fastest along a path, and for one thread at a time. */
struct vec3 sim_field_at(struct sim_field *field, struct vec3 position_m);

/* The field of one dipole alone, with no fading. */
struct vec3 sim_dipole_field(struct sim_dipole dipole, struct vec3 position_m);

/* ---- The steel in a site, as dipoles: reinforcement, racks, pillars, and loose things such as pallets and cars. */

/* What has changed since the survey. All zero is nothing. */
struct sim_change {
    double share;       /* Of the loose things, which have gone, come or been exchanged. */
    double east_edge_m; /* Only those with a smaller x. */
    size_t arrivals;    /* Heavy things that came to stay. A larger number adds to those of a smaller one. */
    struct sim_dipoles passing;
};

/* A machine or a laden trolley at one edge of the aisle, as near to along_m as keeps it clear of the junctions. */
struct sim_dipole sim_heavy_thing(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m,
                                  struct mfl_random *random);
struct sim_field *sim_steel_field(const struct sim_plan *plan, uint64_t seed, struct sim_change change);
