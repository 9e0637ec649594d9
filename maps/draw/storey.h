/* A map cut into storeys, each of which can be laid flat on a page. */
#pragma once

#include "maps/draw/axes.h"
#include "maps/field/map.h"

#define MFL_MOST_STOREYS 64

/* Borrows its map. A map that was surveyed as a volume has one storey, a level plane. */
struct mfl_storey {
    const struct mfl_map *map;
    double floor_m;            /* The height of most of its floor. */
    struct mfl_range floors_m; /* The floor that counts as its own: the middle of a ramp belongs to both its ends. */
    double ride_m;             /* How far over the floor the field is looked at. */
    double size;               /* In proportion to its area. */
    double usual_sigma_ut;     /* The harmonic mean of the uncertainty where it is known best. */
};

/* From the lowest up, each at the ride where the map is known best. Returns how many, and at least one. */
size_t mfl_storeys_of(const struct mfl_map *map, struct mfl_storey storeys[MFL_MOST_STOREYS]);
/* The point at the ride's height over a place. False where the storey has no floor. */
bool mfl_storey_point(const struct mfl_storey *storey, double x_m, double y_m, struct vec3 *out);
/* Whether a body at this height is on the storey. */
bool mfl_storey_holds(const struct mfl_storey *storey, double z_m);
/* Widens the ranges to hold all that is mapped of it. */
void mfl_storey_extent(const struct mfl_storey *storey, struct mfl_range *x_m, struct mfl_range *y_m);
