/* mflctl map list, show and verify */
#include <string.h>

#include "client/mflctl/json.h"
#include "client/mflctl/map/commands.h"
#include "proto/base/memory.h"

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static double number_of(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static void print_escaped_line(const char *before, const char *text)
{
    fputs(*text ? before : "", stdout);
    mfl_print_escaped(stdout, text);
    putchar('\n');
}

static void print_list_row(const json_t *version, int name_width)
{
    printf("%-*s  %7.0f", name_width, text_of(version, "name"), number_of(version, "version"));
    if (json_object_get(version, "damage")) {
        print_escaped_line("  ", text_of(version, "damage"));
        return;
    }
    char parent[16] = "-";
    if (number_of(version, "parent") > 0)
        snprintf(parent, sizeof parent, "%.0f", number_of(version, "parent"));
    printf("  %-6s  %6s  %s  %7.0f  %.12s", json_is_true(json_object_get(version, "active")) ? "yes" : "", parent,
           text_of(version, "created"), number_of(version, "area_m2"), text_of(version, "checksum"));
    print_escaped_line("  ", text_of(version, "note"));
}

static void print_list(const json_t *list)
{
    int name_width = 3;
    for (size_t i = 0; i < json_array_size(list); i++)
        name_width = MFL_MAX(name_width, (int)strlen(text_of(json_array_get(list, i), "name")));
    printf("%-*s  VERSION  ACTIVE  PARENT  %-20s  AREA_M2  %-12s  NOTE\n", name_width, "MAP", "CREATED", "CHECKSUM");
    for (size_t i = 0; i < json_array_size(list); i++)
        print_list_row(json_array_get(list, i), name_width);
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

static bool holds_objects(const json_t *value)
{
    return json_is_object(json_is_array(value) ? json_array_get(value, 0) : value);
}

static void print_plain_value(const json_t *value)
{
    if (json_is_string(value)) {
        print_escaped_line("", json_string_value(value));
        return;
    }
    json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
    putchar('\n');
}

/* What a map's maker recorded has no fixed keys, so it is shown as an outline. */
static void print_outline(const char *label, json_t *value, int indent)
{
    printf("%*s", indent, "");
    mfl_print_escaped(stdout, label);
    if (!holds_objects(value)) {
        fputs(": ", stdout);
        print_plain_value(value);
        return;
    }
    puts(":");
    for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at))
        print_outline(json_object_iter_key(at), json_object_iter_value(at), indent + 2);
    for (size_t i = 0; i < json_array_size(value); i++) {
        char number[24];
        snprintf(number, sizeof number, "%zu", i + 1);
        print_outline(number, json_array_get(value, i), indent + 2);
    }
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
    printf("Map:       %s@%.0f%s\n", text_of(version, "name"), number_of(version, "version"),
           json_is_true(json_object_get(version, "active")) ? " (active)" : "");
    if (number_of(version, "parent") > 0)
        printf("Parent:    %s@%.0f\n", text_of(version, "name"), number_of(version, "parent"));
    printf("Created:   %s\n", text_of(version, "created"));
    if (*text_of(version, "note"))
        print_escaped_line("Note:      ", text_of(version, "note"));
    printf("Checksum:  %s\n", text_of(version, "checksum"));
    printf("Area:      %.0f m2, %s\n", number_of(version, "area_m2"),
           strcmp(text_of(traits, "surface"), "none") == 0 ? "as a volume" : "with the surface driven on");
    print_extent(json_object_get(version, "bounds"));
    printf("Field:     changes over %.2f m, on a grid of %.3g m; a fresh reading adds %.2f uT\n",
           number_of(traits, "length_m"), number_of(traits, "spacing_m"), number_of(traits, "noise_ut"));
    printf("Storage:   %.0f kB in %.0f tiles, %.0f of them shared with other versions\n",
           number_of(version, "stored_bytes") / 1000, number_of(version, "tiles"), number_of(version, "shared_tiles"));
    static const char *const parts[][2] = {{"inputs", "Inputs"}, {"parameters", "Parameters"}, {"report", "Report"}};
    for (size_t i = 0; i < COUNT(parts); i++) {
        json_t *part = json_object_get(version, parts[i][0]);
        if (part && !json_is_null(part))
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
        print_escaped_line("", json_string_value(json_array_get(problems, i)));
    for (size_t i = 0; i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        if (json_object_get(version, "damage"))
            print_escaped_line("", text_of(version, "damage"));
        else
            printf("map %s@%.0f: whole\n", text_of(version, "name"), number_of(version, "version"));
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
