/* Reads all the tiles of a version. Checking and unpacking them is most of the work, so a large map's are shared out
 * among threads, which take turns at the database. */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "maps/store/packing.h"
#include "maps/store/tiles.h"
#include "proto/base/memory.h"
#include "proto/base/parallel.h"

#define MOST_THREADS 4
#define TILES_PER_THREAD 1024

struct loading {
    const struct mfl_digest *digests;
    struct mfl_tile **tiles;
    size_t count;
    _Atomic int64_t bytes_left; /* Of the declared size. */
    atomic_bool failed;
    pthread_mutex_t lock; /* Guards the database and `next`. */
    size_t next;
};

struct loader {
    struct loading *loading;
    struct mfl_tile_reader reader;
    struct mfl_blocks blocks;
    int result;
    struct mfl_err err;
};

/* Returns what is wrong with the tile that was just fetched, or NULL. */
static const char *unpack(struct loader *loader, size_t index)
{
    struct loading *loading = loader->loading;
    const struct mfl_buffer *packed = &loader->reader.packed;
    const char *flaw = mfl_tile_decompress(&loader->reader, &loading->digests[index]);
    if (flaw)
        return flaw;
    if (atomic_fetch_sub(&loading->bytes_left, (int64_t)packed->size) < (int64_t)packed->size)
        return "goes past the declared size";
    loading->tiles[index] = mfl_unpack_tile(packed->bytes, packed->size, &loader->blocks);
    return loading->tiles[index] ? NULL : "has impossible dimensions";
}

static void run_loader(void *loaders, size_t number)
{
    struct loader *loader = (struct loader *)loaders + number;
    struct loading *loading = loader->loading;
    while (!loading->failed) {
        pthread_mutex_lock(&loading->lock);
        size_t index = loading->next++;
        if (index < loading->count)
            loader->result = mfl_tile_fetch(&loader->reader, &loading->digests[index], &loader->err);
        pthread_mutex_unlock(&loading->lock);
        if (index >= loading->count)
            break;
        const char *flaw = loader->result == 0 ? unpack(loader, index) : NULL;
        if (flaw)
            loader->result = mfl_db_damaged(loader->reader.store, &loader->err, "tile %zu of %zu %s", index + 1,
                                            loading->count, flaw);
        if (loader->result < 0)
            loading->failed = true;
    }
}

static int run_loaders(struct loader *loaders, size_t count, struct mfl_err *err)
{
    mfl_parallel_for(count, count, run_loader, loaders);
    for (size_t i = 0; i < count; i++) {
        if (loaders[i].result < 0) {
            *err = loaders[i].err;
            return loaders[i].result;
        }
    }
    return 0;
}

static int check_whole(struct mfl_store *store, const struct loading *loading, struct mfl_err *err)
{
    if (loading->bytes_left > 0)
        return mfl_db_damaged(store, err, "the tiles fall short of their declared size");
    for (size_t i = 1; i < loading->count; i++) {
        const struct mfl_tile *a = loading->tiles[i - 1], *b = loading->tiles[i];
        if (a->iy != b->iy ? a->iy > b->iy : a->ix >= b->ix)
            return mfl_db_damaged(store, err, "tile %zu of %zu is out of order", i + 1, loading->count);
    }
    return 0;
}

int mfl_tiles_get(struct mfl_store *store, const struct mfl_digest *digests, size_t count, uint64_t packed_bytes,
                  struct mfl_tile **tiles, struct mfl_err *err)
{
    /* A turn is over sooner than a thread can be put to sleep and woken. */
    struct loading loading = {digests, tiles, count, (int64_t)packed_bytes,
                              .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
    struct loader loaders[MOST_THREADS] = {{&loading}};
    size_t wanted = MFL_MIN(1 + count / TILES_PER_THREAD, MOST_THREADS), opened = 0;
    if (wanted > 1)
        wanted = MFL_MIN(wanted, (size_t)MFL_MAX(sysconf(_SC_NPROCESSORS_ONLN), 1));
    int rc = 0;
    for (; rc == 0 && opened < wanted; opened++) {
        loaders[opened] = (struct loader){&loading, .blocks = {packed_bytes}};
        rc = mfl_tile_reader_open(&loaders[opened].reader, store, err);
    }
    if (rc == 0)
        rc = run_loaders(loaders, opened, err);
    while (opened > 0)
        mfl_tile_reader_close(&loaders[--opened].reader);
    if (rc == 0)
        rc = check_whole(store, &loading, err);
    for (size_t i = 0; rc < 0 && i < count; i++)
        free(tiles[i]);
    return rc;
}
