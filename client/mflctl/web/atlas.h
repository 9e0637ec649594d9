/* The maps that the console shows. They are loaded when first asked for, from a database or else from
 * the daemon of a robot that uses them. Any thread may ask. */
#pragma once

#include "client/mflctl/web/daemons.h"
#include "client/mflctl/web/tileset.h"

struct atlas;

/* Reads --db, --rig and --plan, and borrows the rest. Close *out even if it fails. */
int atlas_open(const struct mfl_args *args, const struct daemons *daemons, struct fleet *fleet, struct atlas **out,
               struct mfl_err *err);
void atlas_close(struct atlas *atlas); /* Harmless on NULL. */

/* As the tileset's own. */
int atlas_describe(struct atlas *atlas, const struct mfl_map_ref *ref, json_t **out, struct mfl_err *err);
int atlas_draw(struct atlas *atlas, const struct mfl_map_ref *ref, struct tile_address address, FILE *out,
               struct mfl_err *err);
