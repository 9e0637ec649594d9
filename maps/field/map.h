/* A map in memory, with constant-time lookups. Immutable, so threads may share it.
 * Metres in, microtesla out, both in the map frame. */
#pragma once

#include "maps/field/tile.h"
#include "proto/base/error.h"
#include "proto/geometry.h"

/* Limits on what a map spans. They bound the memory that its index takes. */
#define MFL_MAP_MAX_COLUMNS (1 << 24) /* Tiles, present or not, in the bounding rectangle. */
#define MFL_MAP_MAX_LAYERS 4096       /* From a tile's lowest sheet to its highest. */
#define MFL_MAP_MAX_INDEX (1 << 26)   /* The size of ix, iy and layer. */

enum mfl_surface {
    MFL_SURFACE_NONE,    /* Surveyed as a volume. */
    MFL_SURFACE_BODY,    /* The floor patches hold the height of the body's origin. */
    MFL_SURFACE_SENSORS, /* Built from points: they hold the height at which the sensors ride. */
};

struct mfl_map_traits {
    double spacing_m, z_origin_m; /* The grid. */
    double length_m;              /* The distance over which the field changes. */
    double noise_ut;              /* Per axis, what a fresh reading adds to the map's own error. */
    enum mfl_surface surface;
    double frame_sigma_m; /* Per axis, how far the map may lie from the frame of its survey's poses; 0 if unknown. */
};

struct mfl_field {
    struct vec3 field_ut;
    double sigma_ut; /* The map's own error, per axis. */
};

struct mfl_floor {
    double height_m;
    double slope_x, slope_y; /* Metres of height per metre. */
};

struct mfl_box {
    struct vec3 low_m, high_m;
};

struct mfl_map;

/* Takes over the array and its tiles, also on failure. Refuses impossible traits, repeated tiles, sheets out of
 * order and anything past the limits. */
int mfl_map_create(const struct mfl_map_traits *traits, struct mfl_tile **tiles, size_t tile_count,
                   struct mfl_map **out, struct mfl_err *err);
/* Another reference to the same map, or NULL for NULL. Safe on any thread, as is releasing. */
struct mfl_map *mfl_map_retain(struct mfl_map *map);
void mfl_map_release(struct mfl_map **map); /* Clears *map; harmless if already NULL. */
/* Whether there is a reference besides the caller's. */
bool mfl_map_is_shared(const struct mfl_map *map);

const struct mfl_map_traits *mfl_map_traits(const struct mfl_map *map);
struct mfl_box mfl_map_bounds(const struct mfl_map *map);
size_t mfl_map_tile_count(const struct mfl_map *map);
const struct mfl_tile *mfl_map_tile(const struct mfl_map *map, size_t index);                /* By iy, then ix. */
const struct mfl_tile *mfl_map_find_tile(const struct mfl_map *map, int32_t ix, int32_t iy); /* Or NULL. */

/* False outside the survey: unknown field is not zero field. */
bool mfl_map_field(const struct mfl_map *map, struct vec3 position_m, struct mfl_field *out);
/* The same with the gradient: m[a][b] is the change of component a along axis b. */
bool mfl_map_gradient(const struct mfl_map *map, struct vec3 position_m, struct mfl_field *out,
                      struct mat3 *gradient_ut_per_m);
/* Of the surfaces over or under a place, the one nearest in height. False where there is none. */
bool mfl_map_floor(const struct mfl_map *map, struct vec3 near_m, struct mfl_floor *out);
/* The heights of all of them, rising. Returns how many were written. */
size_t mfl_map_floor_heights(const struct mfl_map *map, double x_m, double y_m, double *heights_m, size_t most);
