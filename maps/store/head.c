/* The table of maps, which says what version of each is active. */
#include "maps/store/database.h"
#include "maps/store/record.h"

static bool parse_head(sqlite3_stmt *row, const char *name, struct mfl_head *out)
{
    json_auto_t *json = mfl_unseal(row);
    const char *stored_name;
    json_int_t active, last;
    if (json_unpack(json, "{ss sI sI}", "name", &stored_name, "active", &active, "last", &last) != 0 ||
        strcmp(stored_name, name) != 0 || active < 0 || active > last || last > MFL_MAX_MAP_VERSION)
        return false;
    *out = (struct mfl_head){(int)active, (int)last};
    return true;
}

static int highest_number(struct mfl_store *store, const struct mfl_map_ref *ref, int *out, struct mfl_err *err)
{
    int64_t number = 0;
    int rc = mfl_db_run(store, "SELECT max(number) FROM version WHERE map = :map", ref, &number, err);
    *out = (int)MFL_MAX(0, MFL_MIN(number, MFL_MAX_MAP_VERSION));
    return rc;
}

int mfl_head_read(struct mfl_store *store, const char *name, struct mfl_head *out, struct mfl_err *err)
{
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);
    *out = (struct mfl_head){0};
    int highest;
    sqlite3_stmt *select = NULL;
    int rc = highest_number(store, &ref, &highest, err);
    if (rc == 0)
        rc = mfl_db_prepare(store, "SELECT seal, record FROM map WHERE name = :map", &ref, &select, err);
    if (rc == 0)
        rc = mfl_db_step(store, select, err);
    if ((rc > 0 && !parse_head(select, name, out)) || (rc >= 0 && highest > out->last))
        rc = mfl_db_damaged(store, err, "the record of which version of %s is active is lost; activate one", name);
    sqlite3_finalize(select);
    return MFL_MIN(rc, 0);
}

int mfl_head_recover(struct mfl_store *store, const char *name, struct mfl_head *out, struct mfl_err *err)
{
    int rc = mfl_head_read(store, name, out, err);
    if (rc != -EBADMSG)
        return rc;
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);
    out->active = 0;
    return highest_number(store, &ref, &out->last, err);
}

int mfl_head_write(struct mfl_store *store, const char *name, struct mfl_head head, struct mfl_err *err)
{
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);
    json_auto_t *json = json_pack("{ss si si}", "name", name, "active", head.active, "last", head.last);
    sqlite3_stmt *insert;
    int rc = mfl_db_prepare(store, "REPLACE INTO map VALUES (:map, :seal, :record)", &ref, &insert, err);
    if (rc == 0)
        rc = mfl_insert_sealed(store, insert, json, err);
    sqlite3_finalize(insert);
    return rc;
}
