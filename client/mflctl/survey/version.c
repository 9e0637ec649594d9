/* Storing a new version. */
#include "client/mflctl/survey/survey.h"

#include <string.h>
#include <unistd.h>

#include "client/mflctl/map/commands.h"
#include "proto/base/memory.h"
#include "proto/file/output.h"

int check_outputs(const struct mfl_args *args, struct mfl_err *err)
{
    int rc = 0;
    for (const struct mfl_option *option = args->command->options; option->name; option++) {
        const char *path;
        for (size_t i = 0; rc == 0 && option->extensions && (path = mfl_arg_nth(args, option->name, i)); i++) {
            struct mfl_output trial = {0};
            rc = access(path, F_OK) != 0 ? mfl_output_open(&trial, path, err) : 0;
            mfl_output_discard(&trial);
        }
    }
    const char *note = mfl_arg(args, "note");
    if (note && (strlen(note) > MFL_STORE_MAX_NOTE || !mfl_utf8_valid(note, strlen(note))))
        return mfl_fail(err, -MFL_EUSAGE, "--note takes UTF-8 text of %d bytes at most", MFL_STORE_MAX_NOTE);
    return rc;
}

int load_parent(const struct mfl_args *args, struct new_version *version, struct mfl_map **parent, struct mfl_err *err)
{
    struct mfl_version loaded;
    int rc = open_database(args, MFL_STORE_WRITE, &version->store, &version->ref, err);
    if (rc == 0)
        rc = mfl_store_load(version->store, &version->ref, parent, &loaded, err);
    if (rc == 0)
        version->ref = loaded.ref;
    return rc;
}

int save_version(const struct mfl_args *args, const struct new_version *version, struct mfl_version *saved,
                 struct mfl_err *err)
{
    const size_t flags = JSON_COMPACT | JSON_REAL_PRECISION(15);
    char *texts[] = {json_dumps(version->inputs, flags), json_dumps(version->parameters, flags),
                     json_dumps(version->report, flags)};
    struct mfl_provenance provenance = {
        version->ref.version, mfl_arg(args, "note"), texts[0], texts[1], texts[2], mfl_arg(args, "no-activate")};
    int rc = mfl_store_save(version->store, version->ref.name, version->map, &provenance, saved, err);
    for (size_t i = 0; i < COUNT(texts); i++)
        free(texts[i]);
    return rc;
}

json_t *describe_version(const struct new_version *version, const struct mfl_version *saved)
{
    return json_pack("{ss so sb so ss? sO sO}", "name", version->ref.name, "version",
                     saved ? json_integer(saved->ref.version) : json_null(), "active", saved && saved->active, "parent",
                     version->ref.version ? json_integer(version->ref.version) : json_null(), "checksum",
                     saved ? saved->checksum : NULL, "parameters", version->parameters, "report", version->report);
}

void show_warnings(const json_t *report, size_t first)
{
    const json_t *warnings = json_object_get(report, "warnings");
    fflush(stdout);
    for (size_t i = first; i < json_array_size(warnings); i++)
        mfl_warn("%s", json_string_value(json_array_get(warnings, i)));
}

void release_version(struct new_version *version)
{
    json_decref(version->inputs);
    json_decref(version->parameters);
    json_decref(version->report);
    mfl_map_release(&version->map);
    mfl_store_close(&version->store);
}
