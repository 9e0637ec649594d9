/* Export and import. Both load the version, which checks all of it, and store it afresh, so that an export's bytes do
 * not depend on the history of the database that it came from. */
#include <unistd.h>

#include "maps/store/record.h"
#include "maps/store/tiles.h"
#include "proto/file/output.h"

struct contents {
    struct mfl_record record;
    struct mfl_map *map;
};

static void release_contents(struct contents *contents)
{
    mfl_record_release(&contents->record);
    mfl_map_release(&contents->map);
}

static int read_contents(struct mfl_store *store, const struct mfl_map_ref *ref, size_t max_bytes,
                         struct contents *contents, struct mfl_err *err)
{
    int rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = mfl_record_read(store, ref, &contents->record, err);
    if (rc == 0 && max_bytes && contents->record.packed_bytes > max_bytes)
        rc = mfl_fail(err, -EFBIG, "map %s takes %.1f MiB of memory, and the limit is %.1f MiB", ref->name,
                      (double)contents->record.packed_bytes / (1 << 20), (double)max_bytes / (1 << 20));
    if (rc == 0)
        rc = mfl_record_load(store, &contents->record, &contents->map, err);
    return mfl_db_end(store, rc, err);
}

static int write_export(const struct mfl_output *output, const char *path, const struct contents *contents,
                        struct mfl_err *err)
{
    struct mfl_store *file = NULL;
    struct mfl_map_ref ref = contents->record.version.ref;
    int rc = mfl_store_open(output->partial_path, MFL_STORE_CREATE, &file, err);
    if (rc == 0) {
        rc = mfl_db_begin_writing(file, err);
        if (rc == 0)
            rc = mfl_record_append(file, &ref, contents->map, contents->record.json, true, err);
        rc = mfl_db_end(file, rc, err);
    }
    mfl_store_close(&file);
    char *journal = mfl_format("%s-journal", output->partial_path);
    unlink(journal);
    free(journal);
    /* The user knows the file by its final name. */
    if (rc == -ENOSPC || rc == -EIO || rc == -EACCES)
        return mfl_fail(err, rc, "cannot write %s: %s", path,
                        rc == -ENOSPC ? "the disk is full" : "the disk failed, or is read-only");
    return rc;
}

/* Whether a file is a database whose every version the store has too, as with an earlier export. */
static bool holds_nothing_else(struct mfl_store *store, const char *path)
{
    struct mfl_store *file = NULL;
    struct mfl_err ignored;
    struct mfl_version here, there;
    mfl_ref_list refs = {0};
    bool spare =
        mfl_store_open(path, MFL_STORE_READ, &file, &ignored) == 0 && mfl_record_list(file, NULL, &refs, &ignored) == 0;
    for (size_t i = 0; spare && i < refs.count; i++)
        spare = mfl_store_find(file, &refs.items[i], &there, &ignored) == 0 &&
                mfl_store_find(store, &refs.items[i], &here, &ignored) == 0 &&
                strcmp(here.checksum, there.checksum) == 0;
    free(refs.items);
    mfl_store_close(&file);
    return spare;
}

int mfl_store_export(struct mfl_store *store, const struct mfl_map_ref *ref, const char *path,
                     struct mfl_version *exported, struct mfl_err *err)
{
    if (mfl_same_file(path, store->path))
        return mfl_fail(err, -EINVAL, "cannot export to %s: that is the database itself", path);
    struct contents contents = {0};
    struct mfl_output output = {0};
    int rc = read_contents(store, ref, 0, &contents, err);
    if (rc == 0)
        rc = mfl_output_open_named(&output, path, err);
    if (rc == 0 && !output.partial_path)
        rc = mfl_fail(err, -EINVAL, "cannot export to %s: an export must be a regular file", path);
    if (rc == 0 && access(output.path, F_OK) < 0)
        mfl_db_share_with_folder(fileno(output.stream), path);
    else if (rc == 0)
        output.old_is_spare = holds_nothing_else(store, path);
    if (rc == 0)
        rc = write_export(&output, path, &contents, err);
    if (rc == 0)
        rc = mfl_output_commit(&output, err);
    if (rc == 0 && exported)
        *exported = contents.record.version;
    mfl_output_discard(&output);
    release_contents(&contents);
    return rc;
}

static int pick_only_map(struct mfl_store *file, struct mfl_map_ref *pick, struct mfl_err *err)
{
    mfl_ref_list refs = {0};
    int rc = mfl_db_check(file, "version", err);
    if (rc == 0)
        rc = mfl_record_list(file, NULL, &refs, err);
    if (rc == 0 && refs.count == 0)
        rc = mfl_fail(err, -ENOENT, "%s holds no maps", file->path);
    else if (rc == 0 && strcmp(refs.items[0].name, refs.items[refs.count - 1].name) != 0)
        rc = mfl_fail(err, -EINVAL, "%s holds several maps, such as %s and %s; name one", file->path,
                      refs.items[0].name, refs.items[refs.count - 1].name);
    else if (rc == 0)
        *pick = mfl_map_ref_to(refs.items[0].name, 0);
    free(refs.items);
    return rc;
}

static int read_import(const char *path, const struct mfl_import *options, struct contents *contents,
                       struct mfl_err *err)
{
    struct mfl_store *file = NULL;
    struct mfl_map_ref pick = options->pick;
    int rc = mfl_store_open(path, MFL_STORE_READ, &file, err);
    if (rc == 0 && !pick.name[0])
        rc = pick_only_map(file, &pick, err);
    if (rc == 0)
        rc = read_contents(file, &pick, options->max_bytes, contents, err);
    mfl_store_close(&file);
    return rc;
}

/* The numbers that an arriving version and its parent already have here, or 0. */
struct relatives {
    int itself, parent;
};

static int find_relatives(struct mfl_store *store, const char *name, const struct mfl_record *arrival,
                          struct relatives *out, struct mfl_err *err)
{
    const char *parent_checksum = json_string_value(json_object_get(arrival->json, "parent_checksum"));
    mfl_ref_list refs = {0};
    int rc = mfl_record_list(store, name, &refs, err);
    for (size_t i = 0; rc == 0 && i < refs.count; i++) {
        struct mfl_version here;
        if (mfl_record_summarise(store, &refs.items[i], &here, err) < 0)
            continue; /* A damaged version is nobody's relative. */
        if (strcmp(here.checksum, arrival->version.checksum) == 0 && here.created_s == arrival->version.created_s)
            out->itself = here.ref.version;
        if (parent_checksum && strcmp(here.checksum, parent_checksum) == 0)
            out->parent = here.ref.version;
    }
    free(refs.items);
    return rc;
}

/* For a version that is here already. Putting its tiles again repairs any that are damaged. */
static int refresh(struct mfl_store *store, const struct mfl_map_ref *ref, const struct contents *contents,
                   bool activate, struct mfl_err *err)
{
    struct mfl_head head;
    int rc = mfl_tiles_put(store, contents->map, contents->record.tiles, err);
    if (rc < 0 || !activate)
        return rc;
    rc = mfl_head_recover(store, ref->name, &head, err);
    return rc < 0 ? rc : mfl_head_write(store, ref->name, (struct mfl_head){ref->version, head.last}, err);
}

static int adopt(struct mfl_store *store, struct mfl_map_ref *ref, const struct contents *contents, bool activate,
                 struct mfl_err *err)
{
    struct relatives relatives = {0};
    int rc = find_relatives(store, ref->name, &contents->record, &relatives, err);
    if (rc < 0)
        return rc;
    if (relatives.itself) {
        ref->version = relatives.itself;
        return refresh(store, ref, contents, activate, err);
    }
    json_object_set_new(contents->record.json, "parent", json_integer(relatives.parent));
    return mfl_record_append(store, ref, contents->map, contents->record.json, activate, err);
}

int mfl_store_import(struct mfl_store *store, const char *path, const struct mfl_import *options,
                     struct mfl_version *imported, struct mfl_err *err)
{
    static const struct mfl_import defaults;
    options = options ? options : &defaults;
    struct contents contents = {0};
    int rc = options->name ? mfl_name_check("map", options->name, err) : 0;
    if (rc == 0)
        rc = read_import(path, options, &contents, err);

    struct mfl_map_ref ref = contents.record.version.ref;
    if (options->name)
        ref = mfl_map_ref_to(options->name, ref.version);
    if (rc == 0)
        rc = mfl_db_begin_writing(store, err);
    if (rc == 0)
        rc = adopt(store, &ref, &contents, options->activate, err);
    if (rc == 0)
        rc = mfl_record_summarise(store, &ref, imported, err);
    release_contents(&contents);
    return mfl_db_end(store, rc, err);
}
