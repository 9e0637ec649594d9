/* Reads a whole database and reports all the damage that it meets. */
#include "maps/store/record.h"

/* Moves damage from a result to a list. Other failures stay failures. */
static int note_damage(int result, json_t *problems, const struct mfl_err *err)
{
    if (result != -EBADMSG)
        return result;
    json_array_append_new(problems, mfl_db_error_json(err));
    return 0;
}

static int verify_version(struct mfl_store *store, const struct mfl_map_ref *ref, json_t *versions, bool *ok,
                          struct mfl_err *err)
{
    struct mfl_record record;
    int rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0)
        rc = mfl_record_load(store, &record, NULL, err);
    mfl_record_release(&record);
    if (rc < 0 && rc != -EBADMSG)
        return rc;
    json_array_append_new(versions, json_pack("{ss si sb so*}", "name", ref->name, "version", ref->version, "ok",
                                              rc == 0, "damage", rc < 0 ? mfl_db_error_json(err) : NULL));
    *ok = *ok && rc == 0;
    return 0;
}

/* The head must be whole, and name a version that is there. */
static int verify_head(struct mfl_store *store, const char *name, const mfl_ref_list *refs, struct mfl_err *err)
{
    struct mfl_head head;
    int rc = mfl_head_read(store, name, &head, err);
    if (rc < 0)
        return rc;
    for (size_t i = 0; i < refs->count; i++)
        if (refs->items[i].version == head.active && strcmp(refs->items[i].name, name) == 0)
            return 0;
    return mfl_db_damaged(store, err, "the active version of %s is missing", name);
}

int mfl_store_verify(struct mfl_store *store, const struct mfl_map_ref *only, json_t **out, struct mfl_err *err)
{
    json_auto_t *problems = json_array(), *versions = json_array();
    mfl_ref_list refs = {0};
    bool ok = true;
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = note_damage(mfl_db_check(store, NULL, err), problems, err);
    if (rc == 0)
        rc = note_damage(mfl_record_list(store, only ? only->name : NULL, &refs, err), problems, err);
    for (size_t i = 0; rc == 0 && i < refs.count; i++) {
        const struct mfl_map_ref *ref = &refs.items[i];
        if (i == 0 || strcmp(ref->name, ref[-1].name) != 0)
            rc = note_damage(verify_head(store, ref->name, &refs, err), problems, err);
        if (rc == 0 && (!only || only->version == 0 || only->version == ref->version))
            rc = note_damage(verify_version(store, ref, versions, &ok, err), problems, err);
    }
    free(refs.items);
    if (rc == 0 && only && json_array_size(versions) == 0)
        rc = note_damage(mfl_record_explain_absence(store, only, err), problems, err);
    if (rc == 0)
        *out = json_pack("{sb sO sO}", "ok", ok && json_array_size(problems) == 0, "problems", problems, "versions",
                         versions);
    return mfl_db_end(store, rc, err);
}
