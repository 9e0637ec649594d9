/* mflctl map activate, remove, export and import */
#include "client/mflctl/map/commands.h"

#include "client/mflctl/show.h"

static int run_activate(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref;
    int rc = open_database(args, MFL_STORE_WRITE, &store, &ref, err);
    if (rc == 0 && ref.version == 0)
        rc = mfl_fail(err, -MFL_EUSAGE, "name the version to activate, as in %s@1", ref.name);
    if (rc == 0)
        rc = mfl_store_activate(store, &ref, err);
    mfl_store_close(&store);
    if (rc == 0)
        printf("%s@%d is active\n", ref.name, ref.version);
    return rc;
}

const struct mfl_command map_activate_command = {
    .name = "map activate",
    .operands = "NAME@VERSION",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Choose the version that a map's name stands for, such as an earlier one",
    .details = "A running mfld follows at its next reload or restart.",
    .example = "mflctl map activate hall@1 --db maps.db",
    .options = (const struct mfl_option[]){DB_OPTION, {0}},
    .run = run_activate,
};

static int run_remove(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref;
    bool all = mfl_arg(args, "all");
    int rc = open_database(args, MFL_STORE_WRITE, &store, &ref, err);
    if (rc == 0 && all && ref.version)
        rc = mfl_fail(err, -MFL_EUSAGE, "--all removes every version, so give the name without one");
    if (rc == 0)
        rc = all ? mfl_store_remove_map(store, ref.name, err) : mfl_store_remove(store, &ref, err);
    mfl_store_close(&store);
    if (rc == 0)
        printf("Removed %s%s\n", all ? "every version of " : "", args->operands[0]);
    return rc;
}

const struct mfl_command map_remove_command = {
    .name = "map remove",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Remove a version and give back the space that it alone took",
    .details = "The active version is refused. A removed version's number is never used again.",
    .example = "mflctl map remove hall@1 --db maps.db",
    .options = (const struct mfl_option[]){DB_OPTION, {"all", NULL, "Remove the whole map, every version of it"}, {0}},
    .run = run_remove,
};

static void print_version_json(const struct mfl_version *version)
{
    json_auto_t *json = json_pack("{ss si sb ss}", "name", version->ref.name, "version", version->ref.version, "active",
                                  version->active, "checksum", version->checksum);
    print_json(json);
}

static int run_export(const struct mfl_args *args, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "output");
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref;
    struct mfl_version version;
    int rc = open_database(args, MFL_STORE_READ, &store, &ref, err);
    if (rc == 0)
        rc = mfl_store_export(store, &ref, path, &version, err);
    mfl_store_close(&store);
    if (rc == 0 && mfl_arg(args, "json"))
        print_version_json(&version);
    else if (rc == 0)
        show_line("Exported %s@%d to %s", version.ref.name, version.ref.version, path);
    return rc;
}

const struct mfl_command map_export_command = {
    .name = "map export",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Write one version to a file of its own",
    .details = "The file is a database too, so --db and mfld take it as it is, also on read-only media.",
    .example = "mflctl map export hall --db maps.db -o hall.mflmap",
    .options = (const struct mfl_option[]){DB_OPTION,
                                           {"output", "FILE", "Where to write it", 'o', .required = true,
                                            .extensions = MFL_STORE_EXTENSIONS},
                                           JSON_OPTION,
                                           {0}},
    .run = run_export,
};

static int read_import_options(const struct mfl_args *args, struct mfl_import *out, struct mfl_err *err)
{
    *out = (struct mfl_import){.name = mfl_arg(args, "name"), .activate = mfl_arg(args, "activate")};
    if (out->name && mfl_name_check("map", out->name, err) < 0)
        return -MFL_EUSAGE;
    return mfl_arg(args, "map") ? parse_map_operand(mfl_arg(args, "map"), &out->pick, err) : 0;
}

static int run_import(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_import options;
    struct mfl_version version;
    int rc = read_import_options(args, &options, err);
    if (rc == 0)
        rc = open_database(args, MFL_STORE_CREATE, &store, NULL, err);
    if (rc == 0)
        rc = mfl_store_import(store, args->operands[0], &options, &version, err);
    mfl_store_close(&store);
    if (rc == 0 && mfl_arg(args, "json"))
        print_version_json(&version);
    else if (rc == 0)
        printf("Imported %s@%d, which is %s\n", version.ref.name, version.ref.version,
               version.active ? "active" : "not active until `mflctl map activate`");
    return rc;
}

const struct mfl_command map_import_command = {
    .name = "map import",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Check an exported map and add it to a database",
    .details = "The version keeps its number unless that was already used here. Importing it again adds nothing, and "
               "repairs its tiles if they were damaged.",
    .example = "mflctl map import hall.mflmap --db maps.db --activate",
    .options =
        (const struct mfl_option[]){
            DB_OPTION,
            {"activate", NULL, "Make it the active version, as a map's first one always is"},
            {"name", "NAME", "What to call the map here"},
            {"map", "NAME[@VERSION]", "What to take, where FILE is a whole database"},
            JSON_OPTION,
            {0},
        },
    .run = run_import,
};
