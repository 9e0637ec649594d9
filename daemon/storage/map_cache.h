/* The map versions in memory, which robots share. The cache holds a reference to each, so it alone ever frees one, and
 * no frame waits for that. */
#pragma once

#include "maps/store/store.h"

/* Holds a reference to the map; release it with mfl_map_release. All zero is none. */
struct loaded_map {
    struct mfl_map *map;
    struct mfl_version version;
};

struct map_cache *map_cache_create(void);
void map_cache_destroy(struct map_cache **cache);

/* Looks the version up in the database, and loads it unless it is in memory. Slow; for one thread at a time. */
int map_cache_load(struct map_cache *cache, const char *database, const struct mfl_map_ref *ref, struct loaded_map *out,
                   struct mfl_err *err);
/* Frees the maps that nobody uses, and returns how many are left. Safe on any thread. */
size_t map_cache_sweep(struct map_cache *cache);
