#include "client/mflctl/map/commands.h"

#include "client/mflctl/commands.h"

int parse_map_operand(const char *text, struct mfl_map_ref *out, struct mfl_err *err)
{
    return mfl_map_ref_parse(text, out, err) < 0 ? -MFL_EUSAGE : 0;
}

int open_database(const struct mfl_args *args, enum mfl_store_mode mode, struct mfl_store **store,
                  struct mfl_map_ref *ref, struct mfl_err *err)
{
    int rc = ref ? parse_map_operand(args->operands[0], ref, err) : 0;
    return rc < 0 ? rc : mfl_store_open(mfl_arg(args, "db"), mode, store, err);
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

static const struct mfl_command *const commands[] = {
    &map_list_command,     &map_show_command,   &map_sample_command,
    &map_activate_command, &map_remove_command, &map_export_command,
    &map_import_command,   &map_verify_command, NULL,
};

const struct mfl_command_group map_commands = {"Maps", commands};
