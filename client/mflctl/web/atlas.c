#include "client/mflctl/web/atlas.h"

#include <semaphore.h>

#include "client/mflctl/live/transfer.h"
#include "maps/store/store.h"
#include "proto/base/clock.h"
#include "proto/file/rig.h"

#define MOST_MAPS 3
#define MOST_DRAWING 2 /* Tiles at once. */
#define MOST_DAEMONS_ASKED 3
#define RETRY_S 3.0 /* Before a map that would not load is tried again. */
struct entry {
    struct mfl_map_ref ref;
    struct tileset *tileset; /* Or NULL. */
    double used_s;
};

struct atlas {
    const struct daemons *daemons;
    struct fleet *fleet;
    const char *database; /* Or NULL. */
    bool has_rig;
    struct mfl_rig rig;
    floor_plan_list plans;
    json_int_t edition; /* Tells this run's tiles from another's in a browser's cache. */
    sem_t drawing;
    pthread_mutex_t lock; /* Guards the entries. */
    struct entry entries[MOST_MAPS];
    pthread_mutex_t loading; /* Lets one map load at a time, and guards the last failure. */
    struct failure {
        struct mfl_map_ref ref;
        double until_s;
        int status;
        struct mfl_err err;
    } failure;
};

int atlas_open(const struct mfl_args *args, const struct daemons *daemons, struct fleet *fleet, struct atlas **out,
               struct mfl_err *err)
{
    struct atlas *atlas = *out = mfl_alloc(1, sizeof *atlas);
    const struct mfl_config *config = daemons->config;
    const char *rig = mfl_arg(args, "rig"), *database = mfl_arg(args, "db"), *plan;
    atlas->daemons = daemons;
    atlas->fleet = fleet;
    atlas->database = database ? database : config ? config->database : NULL;
    atlas->edition = (json_int_t)(1000 * mfl_clock_s(CLOCK_REALTIME));
    sem_init(&atlas->drawing, 0, MOST_DRAWING);
    pthread_mutex_init(&atlas->lock, NULL);
    pthread_mutex_init(&atlas->loading, NULL);

    struct mfl_store *store = NULL;
    int status = database ? mfl_store_open(database, MFL_STORE_READ, &store, err) : 0;
    mfl_store_close(&store);
    if (status == 0 && rig)
        atlas->has_rig = (status = mfl_rig_read(rig, &atlas->rig, err)) == 0;
    else if (status == 0 && config && config->robot_count > 0 &&
             !(atlas->has_rig = mfl_rig_read(config->robots[0].rig_path, &atlas->rig, err) == 0))
        mfl_warn("the expected accuracy will not be shown: %s", err->text);
    while (status == 0 && (plan = mfl_arg_nth(args, "plan", atlas->plans.count)))
        status = floor_plans_add(&atlas->plans, plan, err);
    return status;
}

void atlas_close(struct atlas *atlas)
{
    if (!atlas)
        return;
    for (size_t i = 0; i < MOST_MAPS; i++)
        tileset_release(atlas->entries[i].tileset);
    floor_plans_free(&atlas->plans);
    free(atlas);
}

static int pull(struct remote *remote, const struct mfl_map_ref *ref, const char *ref_text, struct mfl_map **out,
                struct mfl_err *err)
{
    const char *folder = getenv("TMPDIR");
    char *path = mfl_format("%s/mflctl-web-XXXXXX", folder && *folder ? folder : "/tmp");
    int fd = mkostemp(path, O_CLOEXEC);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    int status =
        file ? transfer_pull(remote, ref, file, err) : mfl_fail(err, -EIO, "cannot make %s: %s", path, strerror(errno));
    if (file && fclose(file) != 0 && status == 0)
        status = mfl_fail(err, -EIO, "cannot write %s: %s", path, strerror(errno));
    if (status == 0)
        status = mfl_store_load_from(path, ref_text, out, NULL, err);
    if (fd >= 0)
        unlink(path);
    free(path);
    return status;
}

static int load(const struct atlas *atlas, const struct mfl_map_ref *ref, struct mfl_map **out, struct mfl_err *err)
{
    char *text = mfl_format("%s@%d", ref->name, ref->version), robot[MFL_NAME_SIZE];
    int status = atlas->database ? mfl_store_load_from(atlas->database, text, out, NULL, err)
                                 : mfl_fail(err, -ENOENT, "no robot that is heard uses %s, and there is no --db", text);
    for (size_t i = 0; status < 0 && i < MOST_DAEMONS_ASKED && fleet_user_of(atlas->fleet, ref, i, robot); i++) {
        struct remote remote;
        if ((status = daemons_reach(atlas->daemons, robot, &remote, err)) == 0)
            status = pull(&remote, ref, text, out, err);
        else if (!atlas->database)
            mfl_err_prefix(err, "there is no --db to take %s from, and its daemon cannot be asked", text);
        remote_close(&remote);
    }
    free(text);
    return status;
}

static bool same_ref(const struct mfl_map_ref *a, const struct mfl_map_ref *b)
{
    return a->version == b->version && strcmp(a->name, b->name) == 0;
}

static struct tileset *recall(struct atlas *atlas, const struct mfl_map_ref *ref)
{
    struct tileset *found = NULL;
    pthread_mutex_lock(&atlas->lock);
    for (struct entry *entry = atlas->entries; !found && entry < atlas->entries + MOST_MAPS; entry++)
        if (entry->tileset && same_ref(&entry->ref, ref)) {
            entry->used_s = mfl_monotonic_s();
            found = tileset_retain(entry->tileset);
        }
    pthread_mutex_unlock(&atlas->lock);
    return found;
}

/* In place of the one that has lain unused the longest. */
static void keep(struct atlas *atlas, const struct mfl_map_ref *ref, struct tileset *tileset)
{
    pthread_mutex_lock(&atlas->lock);
    struct entry *idlest = atlas->entries;
    for (struct entry *entry = atlas->entries; entry < atlas->entries + MOST_MAPS; entry++)
        if (entry->used_s < idlest->used_s)
            idlest = entry;
    tileset_release(idlest->tileset);
    *idlest = (struct entry){*ref, tileset_retain(tileset), mfl_monotonic_s()};
    pthread_mutex_unlock(&atlas->lock);
}

static int admit(struct atlas *atlas, const struct mfl_map_ref *ref, struct tileset **out, struct mfl_err *err)
{
    if (!same_ref(&atlas->failure.ref, ref) || mfl_time_left_s(atlas->failure.until_s) == 0) {
        struct mfl_map *map = NULL;
        int status = load(atlas, ref, &map, err);
        if (status == 0) {
            *out = tileset_create(ref->name, map, atlas->has_rig ? &atlas->rig : NULL, &atlas->plans);
            keep(atlas, ref, *out);
            return 0;
        }
        atlas->failure = (struct failure){*ref, mfl_deadline_s(RETRY_S), status, *err};
    }
    *err = atlas->failure.err;
    return atlas->failure.status;
}

/* The caller releases *out. */
static int borrow(struct atlas *atlas, const struct mfl_map_ref *ref, struct tileset **out, struct mfl_err *err)
{
    if ((*out = recall(atlas, ref)))
        return 0;
    pthread_mutex_lock(&atlas->loading);
    *out = recall(atlas, ref);
    int status = *out ? 0 : admit(atlas, ref, out, err);
    pthread_mutex_unlock(&atlas->loading);
    return status;
}

int atlas_describe(struct atlas *atlas, const struct mfl_map_ref *ref, json_t **out, struct mfl_err *err)
{
    struct tileset *tileset;
    int status = borrow(atlas, ref, &tileset, err);
    if (status < 0)
        return status;
    *out = tileset_describe(tileset);
    json_object_set_new(*out, "edition", json_integer(atlas->edition));
    tileset_release(tileset);
    return 0;
}

int atlas_draw(struct atlas *atlas, const struct mfl_map_ref *ref, struct tile_address address, FILE *out,
               struct mfl_err *err)
{
    struct tileset *tileset;
    int status = borrow(atlas, ref, &tileset, err);
    if (status < 0)
        return status;
    while (sem_wait(&atlas->drawing) < 0)
        continue;
    status = tileset_draw(tileset, address, out, err);
    sem_post(&atlas->drawing);
    tileset_release(tileset);
    return status;
}
