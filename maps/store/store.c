/* Saving and loading. */
#include "maps/store/store.h"

#include <time.h>

#include "maps/store/record.h"

int mfl_record_summarise(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_version *out,
                         struct mfl_err *err)
{
    struct mfl_record record;
    int rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0 && out)
        *out = record.version;
    mfl_record_release(&record);
    return rc;
}

int mfl_record_append(struct mfl_store *store, struct mfl_map_ref *ref, const struct mfl_map *map, json_t *story,
                      bool activate, struct mfl_err *err)
{
    struct mfl_head head = {0};
    /* Writing through a damaged index could cost other versions. */
    int rc = mfl_db_check(store, "version", err);
    if (rc == 0)
        rc = (activate ? mfl_head_recover : mfl_head_read)(store, ref->name, &head, err);
    if (rc < 0)
        return rc;
    if (head.last == MFL_MAX_MAP_VERSION)
        return mfl_fail(err, -EFBIG, "map %s has used up its version numbers", ref->name);
    ref->version = head.last = MFL_MAX(ref->version, head.last + 1);
    if (activate || head.active == 0)
        head.active = ref->version;
    rc = mfl_record_write(store, ref, map, story, err);
    return rc < 0 ? rc : mfl_head_write(store, ref->name, head, err);
}

static int add_json_text(json_t *story, const char *key, const char *text, struct mfl_err *err)
{
    json_error_t error;
    json_t *value = text ? json_loads(text, 0, &error) : json_null();
    if (!value)
        return mfl_fail(err, -EINVAL, "a map's %s must be JSON: %s", key, error.text);
    json_object_set_new(story, key, value);
    return 0;
}

static int tell_story(struct mfl_store *store, struct mfl_map_ref ref, const struct mfl_provenance *provenance,
                      json_t **out, struct mfl_err *err)
{
    const char *note = provenance->note ? provenance->note : "";
    if (strlen(note) > MFL_STORE_MAX_NOTE || !mfl_utf8_valid(note, strlen(note)))
        return mfl_fail(err, -EINVAL, "a note must be UTF-8 text of %d bytes at most", MFL_STORE_MAX_NOTE);
    struct mfl_version parent = {0};
    ref.version = provenance->parent;
    int rc = ref.version ? mfl_record_summarise(store, &ref, &parent, err) : 0;
    if (rc < 0)
        return rc;
    *out = json_pack("{sI ss si ss}", "created", (json_int_t)time(NULL), "note", note, "parent", provenance->parent,
                     "parent_checksum", parent.checksum);
    rc = add_json_text(*out, "inputs", provenance->inputs, err);
    if (rc == 0)
        rc = add_json_text(*out, "parameters", provenance->parameters, err);
    return rc < 0 ? rc : add_json_text(*out, "report", provenance->report, err);
}

int mfl_store_save(struct mfl_store *store, const char *name, const struct mfl_map *map,
                   const struct mfl_provenance *provenance, struct mfl_version *saved, struct mfl_err *err)
{
    static const struct mfl_provenance unknown;
    provenance = provenance ? provenance : &unknown;
    int rc = mfl_name_check("map", name, err);
    if (rc < 0)
        return rc;
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);

    json_auto_t *story = NULL;
    rc = mfl_db_begin_writing(store, err);
    if (rc == 0)
        rc = tell_story(store, ref, provenance, &story, err);
    if (rc == 0)
        rc = mfl_record_append(store, &ref, map, story, !provenance->keep_active, err);
    if (rc == 0)
        rc = mfl_record_summarise(store, &ref, saved, err);
    return mfl_db_end(store, rc, err);
}

int mfl_store_load(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_map **out,
                   struct mfl_version *version, struct mfl_err *err)
{
    struct mfl_record record = {0};
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = mfl_record_read(store, ref, &record, err);
    if (rc == 0)
        rc = mfl_record_load(store, &record, out, err);
    if (rc == 0 && version)
        *version = record.version;
    mfl_record_release(&record);
    return mfl_db_end(store, rc, err);
}

int mfl_store_load_from(const char *path, const char *ref_text, struct mfl_map **out, struct mfl_version *version,
                        struct mfl_err *err)
{
    struct mfl_map_ref ref;
    struct mfl_store *store = NULL;
    int rc = mfl_map_ref_parse(ref_text, &ref, err) < 0 ? -MFL_EUSAGE : 0;
    if (rc == 0)
        rc = mfl_store_open(path, MFL_STORE_READ, &store, err);
    if (rc == 0)
        rc = mfl_store_load(store, &ref, out, version, err);
    mfl_store_close(&store);
    return rc;
}

int mfl_store_find(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_version *out, struct mfl_err *err)
{
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = mfl_record_summarise(store, ref, out, err);
    return mfl_db_end(store, rc, err);
}
