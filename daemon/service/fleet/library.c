#include "daemon/service/fleet/library.h"

#include <malloc.h>
#include <pthread.h>
#include <string.h>

#include "proto/base/memory.h"

struct library {
    pthread_mutex_t lock; /* Also guards the counts of users. */
    MFL_ARRAY(struct lent_map *) shelf;
};

struct library *library_create(void)
{
    struct library *library = mfl_alloc(1, sizeof *library);
    pthread_mutex_init(&library->lock, NULL);
    return library;
}

void library_destroy(struct library **library)
{
    if (!*library)
        return;
    free((*library)->shelf.items);
    free(*library);
    *library = NULL;
}

/* By checksum too, since the database may have been replaced by another. */
static struct lent_map *take_from_shelf(struct library *library, const struct mfl_version *version)
{
    struct lent_map *found = NULL;
    pthread_mutex_lock(&library->lock);
    for (size_t i = 0; !found && i < library->shelf.count; i++) {
        const struct mfl_version *here = &library->shelf.items[i]->version;
        if (here->ref.version == version->ref.version && strcmp(here->ref.name, version->ref.name) == 0 &&
            strcmp(here->checksum, version->checksum) == 0)
            found = library->shelf.items[i];
    }
    if (found)
        found->users++;
    pthread_mutex_unlock(&library->lock);
    return found;
}

static int load(struct library *library, struct mfl_store *store, const struct mfl_map_ref *ref, struct lent_map **out,
                struct mfl_err *err)
{
    struct lent_map loaded = {.library = library, .users = 1};
    int code = mfl_store_load(store, ref, &loaded.map, &loaded.version, err);
    if (code)
        return code;
    *out = mfl_alloc(1, sizeof **out);
    **out = loaded;
    pthread_mutex_lock(&library->lock);
    *MFL_PUSH(&library->shelf) = *out;
    pthread_mutex_unlock(&library->lock);
    return 0;
}

int library_borrow(struct library *library, const char *database, const struct mfl_map_ref *ref, struct lent_map **out,
                   struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_version version;
    int code = mfl_store_open(database, MFL_STORE_READ, &store, err);
    if (!code)
        code = mfl_store_find(store, ref, &version, err);
    if (!code && !(*out = take_from_shelf(library, &version)))
        code = load(library, store, &version.ref, out, err);
    mfl_store_close(&store);
    return code;
}

struct lent_map *library_share(struct lent_map *lent)
{
    if (lent) {
        pthread_mutex_lock(&lent->library->lock);
        lent->users++;
        pthread_mutex_unlock(&lent->library->lock);
    }
    return lent;
}

void library_return(struct lent_map **lent)
{
    struct lent_map *self = *lent;
    *lent = NULL;
    if (!self)
        return;
    struct library *library = self->library;
    pthread_mutex_lock(&library->lock);
    bool last = --self->users == 0;
    for (size_t i = 0; last && i < library->shelf.count; i++)
        if (library->shelf.items[i] == self)
            library->shelf.items[i] = library->shelf.items[--library->shelf.count];
    pthread_mutex_unlock(&library->lock);
    if (!last)
        return;
    mfl_map_release(&self->map);
    free(self);
    malloc_trim(0); /* A map is many small blocks, which the allocator would otherwise keep. */
}

size_t library_size(struct library *library)
{
    pthread_mutex_lock(&library->lock);
    size_t size = library->shelf.count;
    pthread_mutex_unlock(&library->lock);
    return size;
}
