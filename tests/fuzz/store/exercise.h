/* Does with a database or a map all that a reader might. */
#pragma once

#include "maps/store/store.h"
#include "tests/fuzz/fuzz.h"

static char database_path[32];

static inline void remove_database(void)
{
    unlink(database_path);
}

/* SQLite needs a file with a name. Returns its descriptor. */
static inline int create_database_file(void)
{
    snprintf(database_path, sizeof database_path, "/tmp/mfl-fuzz-XXXXXX");
    int fd = mkstemp(database_path);
    REQUIRE(fd >= 0 && atexit(remove_database) == 0);
    return fd;
}

static inline void exercise_map(const struct mfl_map *map)
{
    const struct mfl_map_traits *traits = mfl_map_traits(map);
    for (size_t t = 0; t < mfl_map_tile_count(map); t++) {
        const struct mfl_tile *tile = mfl_map_tile(map, t);
        for (uint32_t s = 0; s < tile->sheet_count; s++)
            for (int step = -1; step <= 2 * MFL_TILE_CELLS; step++) {
                struct vec3 node = {tile->ix * MFL_TILE_CELLS + step / 2.0, tile->iy * MFL_TILE_CELLS + step / 2.0,
                                    tile->sheets[s].layer + 0.5};
                struct vec3 at_m =
                    vec3_add((struct vec3){0, 0, traits->z_origin_m}, vec3_scale(node, traits->spacing_m));
                struct mfl_field field;
                struct mfl_floor floor;
                REQUIRE(!mfl_map_field(map, at_m, &field) ||
                        (vec3_is_finite(field.field_ut) && field.sigma_ut > -1e-3));
                REQUIRE(!mfl_map_floor(map, at_m, &floor) || isfinite(floor.height_m));
            }
    }
}

static inline void exercise_store(struct mfl_store *store)
{
    struct mfl_err err = {""};
    struct mfl_map_ref ref = mfl_map_ref_to("hall", 0);
    struct mfl_map *map = NULL;
    json_auto_t *list = NULL, *description = NULL, *findings = NULL;
    REQUIRE(mfl_store_list(store, &list, &err) < 0 || json_is_array(list));
    REQUIRE(mfl_store_describe(store, &ref, &description, &err) < 0 || json_is_object(description));
    REQUIRE(mfl_store_verify(store, NULL, &findings, &err) < 0 || json_is_object(findings));
    int rc = mfl_store_load(store, &ref, &map, NULL, &err);
    REQUIRE(rc == 0 || (*err.text && !map));
    /* What `map verify` passes must load. */
    REQUIRE(rc != -EBADMSG || !json_is_true(json_object_get(findings, "ok")));
    if (map)
        exercise_map(map);
    mfl_map_release(&map);
}
