#include "client/mflctl/web/changes.h"

#include <string.h>

#define MOST_CELLS 8192
#define LEAST_UT 1.5 /* Less than this comes of the map's own error. */
#define KEPT_S 86400
#define SAME_STOREY_M 1.0

static bool is_on(const struct change *change, const struct mfl_map_ref *map)
{
    return change->map.version == map->version && strcmp(change->map.name, map->name) == 0;
}

void changes_report(change_list *changes, const struct mfl_map_ref *map, struct vec3 position_m, double size_ut,
                    double now_s)
{
    struct vec3 centre_m = {floor(position_m.x) + 0.5, floor(position_m.y) + 0.5, position_m.z};
    size_t stalest = 0;
    for (size_t i = 0; i < changes->count; i++) {
        struct change *cell = &changes->items[i];
        if (cell->centre_m.x == centre_m.x && cell->centre_m.y == centre_m.y &&
            fabs(cell->centre_m.z - centre_m.z) < SAME_STOREY_M && is_on(cell, map)) {
            cell->size_ut = cell->size_ut / 2 + size_ut / 2;
            cell->seen_s = now_s;
            if (cell->size_ut < LEAST_UT)
                *cell = changes->items[--changes->count];
            return;
        }
        if (cell->seen_s < changes->items[stalest].seen_s)
            stalest = i;
    }
    if (size_ut < LEAST_UT)
        return;
    struct change *cell = changes->count < MOST_CELLS ? MFL_PUSH(changes) : &changes->items[stalest];
    *cell = (struct change){centre_m, size_ut, now_s, *map};
}

json_t *changes_of(const change_list *changes, const struct mfl_map_ref *map, double now_s)
{
    json_t *list = json_array();
    for (size_t i = 0; i < changes->count; i++) {
        const struct change *cell = &changes->items[i];
        if (is_on(cell, map) && now_s - cell->seen_s < KEPT_S)
            json_array_append_new(list, json_pack("[fffff]", cell->centre_m.x, cell->centre_m.y, cell->centre_m.z,
                                                  cell->size_ut, round(now_s - cell->seen_s)));
    }
    return list;
}
