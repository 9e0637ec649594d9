#include "daemon/storage/map_cache.h"

#include <pthread.h>
#include <string.h>

#include "proto/base/memory.h"

struct map_cache {
    pthread_mutex_t lock;
    MFL_ARRAY(struct loaded_map) maps;
};

struct map_cache *map_cache_create(void)
{
    struct map_cache *cache = mfl_alloc(1, sizeof *cache);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

void map_cache_destroy(struct map_cache **cache)
{
    if (!*cache)
        return;
    MFL_EACH (loaded, &(*cache)->maps)
        mfl_map_release(&loaded->map);
    free((*cache)->maps.items);
    free(*cache);
    *cache = NULL;
}

/* A new reference, or NULL. By checksum too, since the database may have been replaced by another. */
static struct mfl_map *find(struct map_cache *cache, const struct mfl_version *version)
{
    struct mfl_map *found = NULL;
    pthread_mutex_lock(&cache->lock);
    MFL_EACH (loaded, &cache->maps) {
        const struct mfl_version *here = &loaded->version;
        if (!found && here->ref.version == version->ref.version && strcmp(here->ref.name, version->ref.name) == 0 &&
            strcmp(here->checksum, version->checksum) == 0)
            found = mfl_map_retain(loaded->map);
    }
    pthread_mutex_unlock(&cache->lock);
    return found;
}

static int load(struct map_cache *cache, struct mfl_store *store, struct mfl_map_ref ref, struct loaded_map *out,
                struct mfl_err *err)
{
    map_cache_sweep(cache);
    int code = mfl_store_load(store, &ref, &out->map, &out->version, err);
    if (code)
        return code;
    pthread_mutex_lock(&cache->lock);
    *MFL_PUSH(&cache->maps) = (struct loaded_map){mfl_map_retain(out->map), out->version};
    pthread_mutex_unlock(&cache->lock);
    return 0;
}

int map_cache_load(struct map_cache *cache, const char *database, const struct mfl_map_ref *ref, struct loaded_map *out,
                   struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    int code = mfl_store_open(database, MFL_STORE_READ, &store, err);
    if (!code)
        code = mfl_store_find(store, ref, &out->version, err);
    if (!code && !(out->map = find(cache, &out->version)))
        code = load(cache, store, out->version.ref, out, err);
    mfl_store_close(&store);
    return code;
}

size_t map_cache_sweep(struct map_cache *cache)
{
    pthread_mutex_lock(&cache->lock);
    size_t kept = 0;
    MFL_EACH (loaded, &cache->maps) {
        if (mfl_map_is_shared(loaded->map))
            cache->maps.items[kept++] = *loaded;
        else
            mfl_map_release(&loaded->map);
    }
    cache->maps.count = kept;
    pthread_mutex_unlock(&cache->lock);
    return kept;
}
