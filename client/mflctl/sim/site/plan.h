/* Where robots can go: on each storey a grid of straight aisles between junctions, and ramps from one to the next. */
#pragma once

#include <stddef.h>

#include "proto/base/error.h"
#include "proto/geometry.h"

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
