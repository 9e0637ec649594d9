/* Opens the database and the maps that a command line names. */
#include "client/mflctl/map/commands.h"

#include <string.h>

int parse_map_operand(const char *text, struct mfl_map_ref *out, struct mfl_err *err)
{
    return mfl_map_ref_parse(text, out, err) < 0 ? -MFL_EUSAGE : 0;
}

int open_database(const struct mfl_args *args, enum mfl_store_mode mode, struct mfl_store **store,
                  struct mfl_map_ref *ref, struct mfl_err *err)
{
    int rc = ref ? parse_map_operand(args->operands[0], ref, err) : 0;
    return rc < 0 ? rc
                  : mfl_store_open(mfl_arg(args, "db"), mode == MFL_STORE_CREATE ? MFL_STORE_CREATE_LATER : mode, store,
                                   err);
}

int load_named_map(const struct mfl_args *args, struct mfl_map **out, struct mfl_version *version, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref;
    int rc = open_database(args, MFL_STORE_READ, &store, &ref, err);
    if (rc == 0)
        rc = mfl_store_load(store, &ref, out, version, err);
    mfl_store_close(&store);
    return rc;
}

static int find_forerunner(struct mfl_store *store, const struct mfl_version *version, struct mfl_map_ref *out,
                           struct mfl_err *err)
{
    json_auto_t *list = NULL;
    int rc = mfl_store_list(store, &list, err);
    *out = mfl_map_ref_to(version->ref.name, 0);
    for (size_t i = 0; i < json_array_size(list) && (!version->parent || out->version != version->parent); i++) {
        const char *name;
        int number;
        if (json_unpack(json_array_get(list, i), "{ss si}", "name", &name, "version", &number) == 0 &&
            strcmp(name, out->name) == 0 && number < version->ref.version)
            out->version = number;
    }
    if (rc == 0 && out->version == 0)
        rc = mfl_fail(err, -ENOENT, "%s@%d has no earlier version to compare with", out->name, version->ref.version);
    return rc;
}

int load_map_pair(const struct mfl_args *args, const char *earlier, const char *later, struct map_pair *out,
                  struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref refs[2];
    int rc = parse_map_operand(later, &refs[1], err);
    if (rc == 0 && earlier)
        rc = parse_map_operand(earlier, &refs[0], err);
    if (rc == 0)
        rc = open_database(args, MFL_STORE_READ, &store, NULL, err);
    if (rc == 0)
        rc = mfl_store_load(store, &refs[1], &out->maps[1], &out->versions[1], err);
    if (rc == 0 && !earlier)
        rc = find_forerunner(store, &out->versions[1], &refs[0], err);
    if (rc == 0)
        rc = mfl_store_load(store, &refs[0], &out->maps[0], &out->versions[0], err);
    mfl_store_close(&store);
    return rc;
}

void release_map_pair(struct map_pair *pair)
{
    mfl_map_release(&pair->maps[0]);
    mfl_map_release(&pair->maps[1]);
}
