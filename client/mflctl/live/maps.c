/* The commands on a daemon's store of maps: maps, push and pull. */
#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/transfer.h"
#include "client/mflctl/show.h"
#include "maps/store/store.h"
#include "proto/base/interrupt.h"
#include "proto/file/output.h"

static void show_maps(const json_t *reply)
{
    const json_t *maps = json_object_get(reply, "maps");
    if (json_array_size(maps) == 0) {
        show_line("The daemon has no map yet: send one with 'mflctl push'.");
        return;
    }
    struct columns table = {"lrlll"};
    columns_add_all(&table, "MAP\tVERSION\tACTIVE\tCREATED\tNOTE");
    for (size_t i = 0; i < json_array_size(maps); i++) {
        const json_t *map = json_array_get(maps, i);
        columns_add(&table, "%s", json_text_at(map, "map"));
        columns_add_number(&table, 0, json_number_at(map, "version"));
        columns_add(&table, "%s", json_is_true(json_object_get(map, "active")) ? "yes" : "");
        columns_add(&table, "%s", json_text_at(map, "created"));
        columns_add(&table, "%s",
                    json_text_at(map, json_is_string(json_object_get(map, "damage")) ? "damage" : "note"));
    }
    columns_print(&table);
}

static int run_maps(const struct mfl_args *args, struct mfl_err *err)
{
    return remote_command(args, mfl_request_new("list_maps", NULL), show_maps, err);
}

const struct mfl_command maps_command = {
    .name = "maps",
    .summary = "List the maps that a daemon has",
    .example = "mflctl maps",
    .options = (const struct mfl_option[]){CONTROL_OPTIONS, {0}},
    .run = run_maps,
};

static void show_push(const json_t *reply)
{
    const char *map = json_text_at(reply, "map");
    double version = json_number_at(reply, "map_version");
    show_line("The daemon has %s@%.0f. Robots that were waiting for it start on it.", map, version);
    show_line("A robot that already runs on a map stays there until 'mflctl use-map %s@%.0f'.", map, version);
}

static int run_push(const struct mfl_args *args, struct mfl_err *err)
{
    struct exported_map exported;
    struct remote remote = {0};
    int status = exported_map_open(&exported, args->operands[0], mfl_arg(args, "db"), err);
    if (status == 0 && (status = remote_open(&remote, MFL_LINK_CONTROL, args, err)) == 0) {
        mfl_interrupt_catch();
        status = transfer_push(&remote, &exported, !mfl_arg(args, "no-activate"), err);
    }
    exported_map_close(&exported);
    return remote_finish(&remote, args, status, show_push, err);
}

const struct mfl_command push_command = {
    .name = "push",
    .operands = "MAP",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Send a map to a daemon",
    .details =
        "MAP is a file from 'mflctl map export', or NAME[@VERSION] with --db. The daemon checks it and stores it "
        "whole or not at all. A robot that was waiting for this map starts on it; others stay on their version.",
    .example = "mflctl push hall --db maps.db",
    .options =
        (const struct mfl_option[]){
            EXPORT_OPTION,
            {"no-activate", NULL, "Leave the map's active version as it is"},
            CONTROL_OPTIONS,
            {0},
        },
    .run = run_push,
};

static void show_pull(const json_t *reply)
{
    show_line("Fetched %s@%.0f, %.0f bytes.", json_text_at(reply, "map"), json_number_at(reply, "map_version"),
              json_number_at(reply, "size"));
}

/* An earlier export may be replaced, but not a database that someone has been adding to. */
static int check_replaceable(const char *path, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    json_t *versions = NULL;
    struct stat info;
    if (stat(path, &info) == 0 && S_ISREG(info.st_mode) && mfl_store_open(path, MFL_STORE_READ, &store, err) == 0)
        mfl_store_list(store, &versions, err);
    size_t count = json_array_size(versions);
    json_decref(versions);
    mfl_store_close(&store);
    if (count > 1)
        return mfl_fail(err, -EEXIST, "%s holds %zu map versions: pull to a new file, then use 'mflctl map import'",
                        path, count);
    return 0;
}

static int run_pull(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_map_ref ref;
    struct mfl_output output = {0};
    struct remote remote;
    if (mfl_map_ref_parse(args->operands[0], &ref, err) < 0)
        return -MFL_EUSAGE;
    int status = remote_open(&remote, MFL_LINK_CONTROL, args, err);
    mfl_interrupt_catch();
    if (status == 0 && (status = check_replaceable(mfl_arg(args, "output"), err)) == 0)
        status = mfl_output_open(&output, mfl_arg(args, "output"), err);
    bool to_stdout = output.stream == stdout;
    if (status == 0 && (status = transfer_pull(&remote, &ref, output.stream, err)) == 0)
        status = mfl_output_commit(&output, err);
    mfl_output_discard(&output);
    return remote_finish(&remote, args, status, to_stdout ? NULL : show_pull, err);
}

const struct mfl_command pull_command = {
    .name = "pull",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Fetch a map from a daemon",
    .details =
        "The file is an export, for 'mflctl map import' or 'mflctl push'. It appears only if its checksum holds.",
    .example = "mflctl pull hall@3 -o hall.map",
    .options = (const struct mfl_option[]){{"output", "FILE", "Where to write it", 'o', .required = true,
                                            .extensions = MFL_STORE_EXTENSIONS},
                                           CONTROL_OPTIONS,
                                           {0}},
    .run = run_pull,
};
