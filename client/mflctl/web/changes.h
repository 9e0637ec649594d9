/* Where robots now find the field changed: a cell for each square metre in which they last reported an offset. */
#pragma once

#include <jansson.h>

#include "proto/base/memory.h"
#include "proto/geometry.h"
#include "proto/map_ref.h"

struct change {
    struct vec3 centre_m;
    double size_ut, seen_s;
    struct mfl_map_ref map;
};

/* All zero is empty. Release with free(items). */
typedef MFL_ARRAY(struct change) change_list;

/* A small offset wears a cell down until it is gone. Once the list is full, the stalest cell gives way. */
void changes_report(change_list *changes, const struct mfl_map_ref *map, struct vec3 position_m, double size_ut,
                    double now_s);
/* A new array of [x, y, z, microtesla, age in seconds]. */
json_t *changes_of(const change_list *changes, const struct mfl_map_ref *map, double now_s);
