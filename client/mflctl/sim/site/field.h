/* The true field: the Earth's, plus that of point dipoles. It has nothing in common with the map's model. */
#pragma once

#include <stddef.h>

#include "proto/geometry.h"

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
