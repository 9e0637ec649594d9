/* Listing, describing, activating and removing versions. */
#include <time.h>

#include "maps/store/record.h"
#include "maps/store/tiles.h"

typedef MFL_ARRAY(struct mfl_digest) digest_list;

static json_t *summary_of(const struct mfl_record *record)
{
    const struct mfl_version *version = &record->version;
    char created[32];
    struct tm date;
    strftime(created, sizeof created, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&(time_t){version->created_s}, &date));
    return json_pack("{ss si sb so? ss sO ss sI sO}", "name", version->ref.name, "version", version->ref.version,
                     "active", version->active, "parent", version->parent ? json_integer(version->parent) : NULL,
                     "created", created, "note", json_object_get(record->json, "note"), "checksum", version->checksum,
                     "tiles", (json_int_t)version->tile_count, "area_m2", json_object_get(record->json, "area_m2"));
}

static int list_version(struct mfl_store *store, const struct mfl_map_ref *ref, json_t *list, struct mfl_err *err)
{
    struct mfl_record record;
    int rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0)
        json_array_append_new(list, summary_of(&record));
    else if (rc == -EBADMSG)
        json_array_append_new(list, json_pack("{ss si so}", "name", ref->name, "version", ref->version, "damage",
                                              mfl_db_error_json(err)));
    mfl_record_release(&record);
    return rc == -EBADMSG ? 0 : rc;
}

int mfl_store_list(struct mfl_store *store, json_t **out, struct mfl_err *err)
{
    json_auto_t *list = json_array();
    mfl_ref_list refs = {0};
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0) /* A damaged index would leave versions out without a word. */
        rc = mfl_db_check(store, "version", err);
    if (rc == 0)
        rc = mfl_record_list(store, NULL, &refs, err);
    for (size_t i = 0; rc == 0 && i < refs.count; i++)
        rc = list_version(store, &refs.items[i], list, err);
    free(refs.items);
    if (rc == 0)
        *out = json_incref(list);
    return mfl_db_end(store, rc, err);
}

static void sort_without_repeats(digest_list *list)
{
    if (list->count == 0)
        return;
    qsort(list->items, list->count, sizeof *list->items, mfl_digest_compare);
    size_t kept = 1;
    for (size_t i = 1; i < list->count; i++)
        if (mfl_digest_compare(&list->items[i], &list->items[kept - 1]) != 0)
            list->items[kept++] = list->items[i];
    list->count = kept;
}

/* The tiles of every version but one, sorted. *complete is false where a damaged version's are unknown. */
static int tiles_in_use(struct mfl_store *store, const struct mfl_map_ref *except, digest_list *out, bool *complete,
                        struct mfl_err *err)
{
    mfl_ref_list refs = {0};
    int rc = mfl_record_list(store, NULL, &refs, err);
    *complete = true;
    for (size_t i = 0; rc == 0 && i < refs.count; i++) {
        if (except && refs.items[i].version == except->version && strcmp(refs.items[i].name, except->name) == 0)
            continue;
        struct mfl_record record;
        rc = mfl_record_read(store, &refs.items[i], &record, err);
        for (size_t t = 0; rc == 0 && t < record.version.tile_count; t++)
            *MFL_PUSH(out) = record.tiles[t];
        mfl_record_release(&record);
        sort_without_repeats(out);
        if (rc == -EBADMSG) {
            *complete = false;
            rc = 0;
        }
    }
    free(refs.items);
    return rc;
}

static int describe(struct mfl_store *store, const struct mfl_record *record, json_t **out, struct mfl_err *err)
{
    digest_list others = {0};
    bool complete;
    int64_t stored_bytes = 0, shared = 0;
    int rc = tiles_in_use(store, &record->version.ref, &others, &complete, err);
    for (size_t t = 0; others.count > 0 && t < record->version.tile_count; t++)
        shared += !!bsearch(&record->tiles[t], others.items, others.count, sizeof *others.items, mfl_digest_compare);
    free(others.items);
    if (rc == 0)
        rc = mfl_tiles_measure(store, record->tiles, record->version.tile_count, &stored_bytes, err);
    if (rc < 0)
        return rc;

    *out = summary_of(record);
    json_object_set_new(*out, "shared_tiles", json_integer(shared));
    json_object_set_new(*out, "stored_bytes", json_integer(stored_bytes));
    json_object_set_new(*out, "memory_bytes", json_integer((json_int_t)record->packed_bytes));
    static const char *const copied[] = {"traits", "bounds", "inputs", "parameters", "report"};
    for (size_t i = 0; i < COUNT(copied); i++)
        json_object_set(*out, copied[i], json_object_get(record->json, copied[i]));
    return 0;
}

int mfl_store_describe(struct mfl_store *store, const struct mfl_map_ref *ref, json_t **out, struct mfl_err *err)
{
    struct mfl_record record = {0};
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0)
        rc = describe(store, &record, out, err);
    mfl_record_release(&record);
    return mfl_db_end(store, rc, err);
}

int mfl_store_activate(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err)
{
    struct mfl_record record = {0};
    struct mfl_head head;
    int rc = mfl_db_begin_writing(store, err);
    if (rc == 0)
        rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0)
        rc = mfl_record_load(store, &record, NULL, err);
    if (rc == 0)
        rc = mfl_head_recover(store, ref->name, &head, err);
    if (rc == 0)
        rc = mfl_head_write(store, ref->name, (struct mfl_head){record.version.ref.version, head.last}, err);
    mfl_record_release(&record);
    return mfl_db_end(store, rc, err);
}

/* Runs a deletion from the table of versions, and drops the tiles that it leaves unused. */
static int delete_versions(struct mfl_store *store, const char *sql, const struct mfl_map_ref *ref, struct mfl_err *err)
{
    int rc = mfl_db_check(store, NULL, err); /* Freeing pages of a damaged file could cost sound versions. */
    if (rc == 0)
        rc = mfl_db_run(store, sql, ref, NULL, err);
    if (rc < 0)
        return rc;
    if (sqlite3_changes(store->db) == 0)
        return mfl_record_explain_absence(store, ref, err);
    digest_list used = {0};
    bool complete;
    rc = tiles_in_use(store, NULL, &used, &complete, err);
    if (rc == 0 && complete)
        rc = mfl_tiles_keep_only(store, used.items, used.count, err);
    free(used.items);
    return rc;
}

int mfl_store_remove(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err)
{
    struct mfl_head head;
    int rc = mfl_db_begin_writing(store, err);
    if (rc == 0)
        rc = mfl_head_read(store, ref->name, &head, err);
    if (rc == 0 && head.active && (ref->version == 0 || ref->version == head.active))
        rc = mfl_fail(err, -EBUSY, "%s@%d is the active version; activate another first", ref->name, head.active);
    if (rc == 0)
        rc = delete_versions(store, "DELETE FROM version WHERE map = :map AND number = :number", ref, err);
    return mfl_db_end(store, rc, err);
}

int mfl_store_remove_map(struct mfl_store *store, const char *name, struct mfl_err *err)
{
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);
    struct mfl_head head;
    int rc = mfl_name_check("map", name, err);
    if (rc == 0)
        rc = mfl_db_begin_writing(store, err);
    if (rc == 0)
        rc = mfl_head_recover(store, name, &head, err);
    if (rc == 0)
        rc = delete_versions(store, "DELETE FROM version WHERE map = :map", &ref, err);
    if (rc == 0) /* The head stays, so that a new map of this name does not repeat a number. */
        rc = mfl_head_write(store, name, (struct mfl_head){0, head.last}, err);
    return mfl_db_end(store, rc, err);
}
