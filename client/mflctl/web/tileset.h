/* One version of a map, ready to be drawn as tiles. Immutable, so threads may share it. */
#pragma once

#include <jansson.h>

#include "client/mflctl/web/floor_plan.h"
#include "maps/field/map.h"
#include "proto/rig.h"

/* A tile is 256 pixels wide, at 2^zoom pixels to the metre. Columns count east from the origin, and rows south. */
struct tile_address {
    int storey; /* From 1. */
    const char *layer;
    int zoom, column, row;
};

struct tileset;

/* Takes over the reference to the map, and borrows the rest. With no rig there is no layer of accuracy. */
struct tileset *tileset_create(const char *name, struct mfl_map *map, const struct mfl_rig *rig,
                               const floor_plan_list *plans);
struct tileset *tileset_retain(struct tileset *tileset);
void tileset_release(struct tileset *tileset); /* Harmless on NULL. */

/* A new object with the map's storeys, and each one's extent and layers. */
json_t *tileset_describe(const struct tileset *tileset);
/* Writes a PNG. */
int tileset_draw(const struct tileset *tileset, struct tile_address address, FILE *out, struct mfl_err *err);
