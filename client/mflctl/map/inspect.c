/* mflctl map list, show and verify */
#include "client/mflctl/map/commands.h"

#include <string.h>

#include "client/mflctl/show.h"

static void add_list_row(struct columns *table, const json_t *version)
{
    const char *damage = json_text_at(version, "damage");
    columns_add(table, "%s", json_text_at(version, "name"));
    columns_add_number(table, 0, json_number_at(version, "version"));
    columns_add(table, "%s", json_is_true(json_object_get(version, "active")) ? "yes" : "");
    columns_add_number(table, 0, json_number_at(version, "parent"));
    columns_add(table, "%s", json_text_at(version, "created"));
    columns_add_number(table, 0, json_number_at(version, "area_m2"));
    columns_add(table, "%.12s", json_text_at(version, "checksum"));
    columns_add(table, "%s", *damage ? damage : json_text_at(version, "note"));
}

static void print_list(const json_t *list)
{
    struct columns table = {"lrlrlrll"};
    columns_add_all(&table, "MAP\tVERSION\tACTIVE\tPARENT\tCREATED\tAREA_M2\tCHECKSUM\tNOTE");
    for (size_t i = 0; i < json_array_size(list); i++)
        add_list_row(&table, json_array_get(list, i));
    columns_print(&table);
}

static int run_list(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    json_auto_t *list = NULL;
    int rc = open_database(args, MFL_STORE_READ, &store, NULL, err);
    if (rc == 0)
        rc = mfl_store_list(store, &list, err);
    mfl_store_close(&store);
    if (rc == 0)
        (mfl_arg(args, "json") ? print_json : print_list)(list);
    return rc;
}

const struct mfl_command map_list_command = {
    .name = "map list",
    .summary = "List the maps in a database, with their versions",
    .example = "mflctl map list --db maps.db",
    .options = (const struct mfl_option[]){DB_OPTION, JSON_OPTION, {0}},
    .run = run_list,
};

static void print_value(const json_t *value)
{
    if (json_is_string(value))
        mfl_print_escaped(stdout, json_string_value(value));
    else
        json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(10));
}

static bool has_depth(const json_t *value)
{
    return json_is_object(value) || json_is_object(json_array_get(value, 0)) || json_is_array(json_array_get(value, 0));
}

/* One line. What lies deeper is left to --json. */
static void print_item(json_t *item, int indent)
{
    const char *separator = "";
    printf("%*s", indent, "");
    for (void *at = json_object_iter(item); at; at = json_object_iter_next(item, at)) {
        if (has_depth(json_object_iter_value(at)))
            continue;
        fputs(separator, stdout);
        mfl_print_escaped(stdout, json_object_iter_key(at));
        putchar(' ');
        print_value(json_object_iter_value(at));
        separator = ", ";
    }
    if (!json_is_object(item))
        print_value(item);
    putchar('\n');
}

/* What a map's maker recorded has no fixed keys, so it is shown as an outline. */
static void print_outline(const char *label, json_t *value, int indent)
{
    printf("%*s", indent, "");
    mfl_print_escaped(stdout, label);
    if (!has_depth(value)) {
        fputs(": ", stdout);
        print_value(value);
        putchar('\n');
        return;
    }
    puts(":");
    for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at))
        print_outline(json_object_iter_key(at), json_object_iter_value(at), indent + 2);
    for (size_t i = 0; i < json_array_size(value); i++)
        print_item(json_array_get(value, i), indent + 2);
}

static void print_extent(const json_t *bounds)
{
    fputs("Extent:    ", stdout);
    for (size_t axis = 0; axis < 3; axis++)
        printf("%c %.1f to %.1f m%s", "xyz"[axis],
               json_number_value(json_array_get(json_object_get(bounds, "low_m"), axis)),
               json_number_value(json_array_get(json_object_get(bounds, "high_m"), axis)), axis < 2 ? ", " : "\n");
}

static void print_description(const json_t *version)
{
    const json_t *traits = json_object_get(version, "traits");
    printf("Map:       %s@%.0f%s\n", json_text_at(version, "name"), json_number_at(version, "version"),
           json_is_true(json_object_get(version, "active")) ? " (active)" : "");
    if (json_number_at(version, "parent") > 0)
        printf("Parent:    %s@%.0f\n", json_text_at(version, "name"), json_number_at(version, "parent"));
    printf("Created:   %s\n", json_text_at(version, "created"));
    if (*json_text_at(version, "note"))
        show_line("Note:      %s", json_text_at(version, "note"));
    printf("Checksum:  %s\n", json_text_at(version, "checksum"));
    printf("Area:      %.0f m2 with the margins, %s\n", json_number_at(version, "area_m2"),
           strcmp(json_text_at(traits, "surface"), "none") == 0 ? "in a volume" : "on a floor");
    print_extent(json_object_get(version, "bounds"));
    printf("Field:     changes over %.2f m, on a grid of %.3g m; a fresh reading adds %.2f uT\n",
           json_number_at(traits, "length_m"), json_number_at(traits, "spacing_m"), json_number_at(traits, "noise_ut"));
    printf("Storage:   %.2f MB on disk and %.2f MB in memory; %.0f tiles, %.0f of them shared with other versions\n",
           json_number_at(version, "stored_bytes") / 1e6, json_number_at(version, "memory_bytes") / 1e6,
           json_number_at(version, "tiles"), json_number_at(version, "shared_tiles"));
    static const char *const parts[][2] = {{"inputs", "Inputs"}, {"parameters", "Parameters"}, {"report", "Report"}};
    for (size_t i = 0; i < COUNT(parts); i++) {
        json_t *part = json_object_get(version, parts[i][0]);
        if (part && !json_is_null(part) && !(json_is_object(part) && !json_object_size(part)))
            print_outline(parts[i][1], part, 0);
    }
}

static int run_show(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref;
    json_auto_t *version = NULL;
    int rc = open_database(args, MFL_STORE_READ, &store, &ref, err);
    if (rc == 0)
        rc = mfl_store_describe(store, &ref, &version, err);
    mfl_store_close(&store);
    if (rc == 0)
        (mfl_arg(args, "json") ? print_json : print_description)(version);
    return rc;
}

const struct mfl_command map_show_command = {
    .name = "map show",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Show where a version came from, what it covers and how well it fits",
    .example = "mflctl map show hall@2 --db maps.db",
    .options = (const struct mfl_option[]){DB_OPTION, JSON_OPTION, {0}},
    .run = run_show,
};

static void print_findings(const json_t *findings)
{
    const json_t *problems = json_object_get(findings, "problems"), *versions = json_object_get(findings, "versions");
    for (size_t i = 0; i < json_array_size(problems); i++)
        show_line("%s", json_string_value(json_array_get(problems, i)));
    for (size_t i = 0; i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        if (json_object_get(version, "damage"))
            show_line("%s", json_text_at(version, "damage"));
        else
            printf("map %s@%.0f: whole\n", json_text_at(version, "name"), json_number_at(version, "version"));
    }
}

static int run_verify(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_map_ref ref, *only = args->operand_count ? &ref : NULL;
    json_auto_t *findings = NULL;
    int rc = open_database(args, MFL_STORE_READ, &store, only, err);
    if (rc == 0)
        rc = mfl_store_verify(store, only, &findings, err);
    mfl_store_close(&store);
    if (rc < 0)
        return rc;
    (mfl_arg(args, "json") ? print_json : print_findings)(findings);
    if (json_is_true(json_object_get(findings, "ok")))
        return 0;
    return mfl_fail(err, -EBADMSG, "%s is damaged; versions that are whole can still be exported", mfl_arg(args, "db"));
}

const struct mfl_command map_verify_command = {
    .name = "map verify",
    .operands = "[NAME[@VERSION]]",
    .max_operands = 1,
    .summary = "Read a database or an export through and name any damage",
    .details = "Checks every version, or those of one map, against its checksums. Exits with 1 if anything is damaged.",
    .example = "mflctl map verify --db maps.db",
    .options = (const struct mfl_option[]){DB_OPTION, JSON_OPTION, {0}},
    .run = run_verify,
};
