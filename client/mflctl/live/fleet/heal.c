/* The loop that keeps a fleet's maps true: collect, heal, roll out. It stores nothing but map versions, so a run that
 * broke off is made good by the next. */
#include <ftw.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/fleet/peers.h"
#include "client/mflctl/live/transfer.h"
#include "client/mflctl/show.h"
#include "maps/store/store.h"
#include "proto/base/clock.h"
#include "proto/base/interrupt.h"

#define POLL_MS 20

struct loop {
    struct peers peers;
    struct collection collection;
    char *database;
    struct mfl_store *store;
    json_t *report; /* An entry for each map. */
    size_t failures;
};

/* The version that robots are brought to. */
struct goal {
    struct mfl_version version;
    struct exported_map exported;
    json_t *known; /* Every version in the database. */
};

static bool is_version_of(const json_t *entry, const char *map)
{
    return strcmp(json_text_at(entry, "name"), map) == 0;
}

/* The loop has seen all that is older, and a version that was taken back must not be made again from the same. */
static int age_of_newest(struct mfl_store *store, const char *map, double *age_s, struct mfl_err *err)
{
    json_auto_t *versions = NULL;
    struct mfl_map_ref ref = mfl_map_ref_to(map, 0);
    struct mfl_version newest;
    int status = mfl_store_list(store, &versions, err);
    for (size_t i = 0; i < json_array_size(versions); i++)
        if (is_version_of(json_array_get(versions, i), map))
            ref.version = (int)json_integer_value(json_object_get(json_array_get(versions, i), "version"));
    if (status == 0 && (status = mfl_store_find(store, &ref, &newest, err)) == 0)
        *age_s = mfl_clock_s(CLOCK_REALTIME) - (double)newest.created_s;
    return status;
}

/* In a process of its own, so that the fleet is still seen to if that runs out of memory. */
static int run_self(const char **argv, json_t **printed, struct mfl_err *err)
{
    FILE *output = tmpfile();
    if (!output)
        return mfl_fail(err, -EIO, "cannot make a temporary file: %s", strerror(errno));
    pid_t child = 0;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(output), STDOUT_FILENO);
    int cause = posix_spawn(&child, "/proc/self/exe", &actions, NULL, (char *const *)argv, environ), outcome = 0;
    posix_spawn_file_actions_destroy(&actions);
    for (bool told = false; !cause && waitpid(child, &outcome, WNOHANG) == 0; poll(NULL, 0, POLL_MS))
        told = told || (mfl_interrupted() && kill(child, SIGTERM) == 0);
    rewind(output);
    *printed = json_loadf(output, 0, NULL);
    fclose(output);
    const char *why = json_text_at(json_object_get(*printed, "error"), "message");
    why = *why ? why : "see its own message";
    if (cause || WIFSIGNALED(outcome))
        why = cause ? strerror(cause) : strsignal(WTERMSIG(outcome));
    return cause || outcome || !*printed ? mfl_fail(err, -EIO, "map heal failed: %s", why) : 0;
}

/* Leaves *result NULL if there is no stretch. */
static int heal_from(const struct loop *loop, const json_t *collected, json_t **result, struct mfl_err *err)
{
    const char *head[] = {"mflctl",
                          "map",
                          "heal",
                          loop->collection.map,
                          "--db",
                          loop->database,
                          "--json",
                          "--note",
                          "healed from the fleet's drives"};
    MFL_ARRAY(const char *) argv = {0};
    for (size_t i = 0; i < COUNT(head); i++)
        *MFL_PUSH(&argv) = head[i];
    for (size_t i = 0; i < json_array_size(collected); i++) {
        const json_t *stretches = json_object_get(json_array_get(collected, i), "stretches");
        for (size_t k = 0; k < json_array_size(stretches); k++) {
            *MFL_PUSH(&argv) = "--rig";
            *MFL_PUSH(&argv) = json_text_at(json_array_get(stretches, k), "rig");
            *MFL_PUSH(&argv) = json_text_at(json_array_get(stretches, k), "log");
        }
    }
    bool any = argv.count > COUNT(head);
    *MFL_PUSH(&argv) = NULL;
    int status = any ? run_self(argv.items, result, err) : 0;
    free(argv.items);
    return status;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *place)
{
    (void)info, (void)kind, (void)place;
    return remove(path);
}

static int collect_and_heal(struct loop *loop, json_t *entry, struct mfl_err *err)
{
    struct collection collection = loop->collection;
    double age_s = 0;
    char *folder = NULL;
    int status = age_of_newest(loop->store, collection.map, &age_s, err);
    if (status < 0 || (status = scratch_folder(&folder, err)) < 0)
        return status;
    collection.folder = folder;
    collection.max_age_s = fmin(collection.max_age_s, age_s);
    json_t *collected = peers_visit(&loop->peers, collect_from_robot, &collection), *result = NULL;
    json_object_set_new(entry, "collected", collected);
    loop->failures += outcomes_failures(collected);

    struct mfl_err why;
    if (!mfl_interrupted() && heal_from(loop, collected, &result, &why) < 0) {
        json_auto_t *failure = remote_failure(&loop->peers.settings, -EIO, &why);
        json_object_set(entry, "error", json_object_get(failure, "error"));
        loop->failures++;
    }
    json_object_set(entry, "heal", result && !json_object_get(entry, "error") ? result : json_null());
    json_decref(result);
    nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    free(folder);
    return mfl_interrupted() ? mfl_fail(err, -EINTR, "interrupted") : 0;
}

static const json_t *find_version(const json_t *versions, const char *map, const char *key, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(versions); i++)
        if (is_version_of(json_array_get(versions, i), map) &&
            json_equal(json_object_get(json_array_get(versions, i), key), value))
            return json_array_get(versions, i);
    return NULL;
}

/* By checksum, since daemons may number versions otherwise. One that the database has never seen is someone else's
 * work, perhaps a new survey, and is not to be undone. */
static int bring_up_to_date(void *context, struct contact *contact, const char *robot, json_t *outcome,
                            struct mfl_err *err)
{
    struct goal *goal = context;
    const char *map = goal->version.ref.name;
    int status = remote_request(&contact->remote, mfl_request_new("status", robot), err);
    if (status < 0)
        return status;
    const json_t *state = json_array_get(json_object_get(contact->remote.reply, "robots"), 0);
    json_object_set(outcome, "map", json_object_get(state, "map"));
    json_object_set(outcome, "map_version", json_object_get(state, "map_version"));
    const char *action = "other_map";
    if (strcmp(json_text_at(outcome, "map"), map) == 0) {
        if ((status = remote_request(&contact->remote, mfl_request_new("list_maps", NULL), err)) < 0)
            return status;
        const json_t *own = find_version(json_object_get(contact->remote.reply, "maps"), map, "version",
                                         json_object_get(outcome, "map_version"));
        action = strcmp(json_text_at(own, "checksum"), goal->version.checksum) == 0             ? "current"
                 : find_version(goal->known, map, "checksum", json_object_get(own, "checksum")) ? "switched"
                                                                                                : "foreign";
    }
    json_object_set_new(outcome, "action", json_string(action));
    return strcmp(action, "switched") == 0 ? switch_robot(&goal->exported, contact, robot, outcome, err) : 0;
}

static int roll_out(struct loop *loop, json_t *entry, struct mfl_err *err)
{
    struct goal goal = {.exported.fd = -1};
    struct mfl_map_ref active = mfl_map_ref_to(loop->collection.map, 0);
    int status = mfl_store_find(loop->store, &active, &goal.version, err);
    char *name = mfl_format("%s@%d", active.name, goal.version.ref.version);
    if (status == 0)
        status = mfl_store_list(loop->store, &goal.known, err);
    if (status == 0 && (status = exported_map_open(&goal.exported, name, loop->database, err)) == 0) {
        json_t *robots = peers_visit(&loop->peers, bring_up_to_date, &goal);
        json_object_update_new(entry, json_pack("{si so}", "version", goal.version.ref.version, "robots", robots));
        loop->failures += outcomes_failures(robots);
    }
    free(name);
    json_decref(goal.known);
    exported_map_close(&goal.exported);
    return status;
}

static char *describe_update(const json_t *outcome)
{
    const char *action = json_text_at(outcome, "action");
    if (strcmp(action, "other_map") == 0)
        return mfl_strdup("is not on this map");
    return mfl_format("%s %s@%.0f%s", strcmp(action, "switched") == 0 ? "now uses" : "stays on",
                      json_text_at(outcome, "map"), json_number_at(outcome, "map_version"),
                      strcmp(action, "foreign") == 0 ? ", which this database lacks" : "");
}

static void show_entry(const json_t *entry)
{
    const char *map = json_text_at(entry, "map");
    const json_t *heal = json_object_get(entry, "heal"), *error = json_object_get(entry, "error");
    double version = json_number_at(entry, "version"), previous = json_number_at(entry, "previous");
    if (heal) {
        outcomes_show(json_object_get(entry, "collected"), describe_collection);
        putchar('\n');
    }
    if (error)
        show_line("%s@%.0f stays active: %s", map, version, json_text_at(error, "message"));
    else if (version != previous)
        show_line("%s@%.0f is now active. To go back, add: --back-to %s@%.0f", map, version, map, previous);
    else if (json_is_object(heal))
        show_line("%s@%.0f stays active: map heal's outcome is '%s'.", map, version,
                  json_text_at(json_object_get(heal, "report"), "outcome"));
    else
        show_line("%s@%.0f stays active%s.", map, version, heal ? ": no robot has a new stretch of it" : "");
    putchar('\n');
    outcomes_show(json_object_get(entry, "robots"), describe_update);
}

/* With a version, goes back to that one instead of healing. */
static int see_to_map(struct loop *loop, const struct mfl_map_ref *ref, struct mfl_err *err)
{
    struct mfl_map_ref active = mfl_map_ref_to(ref->name, 0);
    struct mfl_version before;
    int status = mfl_store_find(loop->store, &active, &before, err);
    if (status < 0)
        return status;
    loop->collection.map = ref->name;
    json_t *entry = json_pack("{ss si}", "map", ref->name, "previous", before.ref.version);
    json_array_append_new(loop->report, entry);
    status = ref->version ? mfl_store_activate(loop->store, ref, err) : collect_and_heal(loop, entry, err);
    if (status == 0)
        status = roll_out(loop, entry, err);
    loop->collection.map = NULL;
    if (status == 0 && !mfl_arg(loop->peers.args, "json")) {
        fputs(json_array_size(loop->report) > 1 ? "\n" : "", stdout);
        show_entry(entry);
        fflush(stdout);
    }
    return status;
}

static int see_to_maps(struct loop *loop, struct mfl_err *err)
{
    json_auto_t *versions = NULL;
    int status = mfl_store_list(loop->store, &versions, err);
    for (size_t i = 0; status == 0 && i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        struct mfl_map_ref ref = mfl_map_ref_to(json_text_at(version, "name"), 0);
        if (json_is_true(json_object_get(version, "active")))
            status = see_to_map(loop, &ref, err);
    }
    if (status == 0 && json_array_size(loop->report) == 0)
        return mfl_fail(err, -ENOENT, "%s has no map to heal", loop->database);
    return status;
}

static int find_database(const struct mfl_args *args, char **out, struct mfl_err *err)
{
    const char *given = mfl_arg(args, "db"), *path = mfl_arg(args, "config");
    struct mfl_config *config = NULL;
    int status = given ? 0 : mfl_config_read(path ? path : MFL_DEFAULT_CONFIG, &config, err);
    if (status < 0)
        return path ? status : mfl_fail_within(err, status, "give --db or --config");
    *out = mfl_strdup(given ? given : config->database);
    mfl_config_free(&config);
    return 0;
}

static int read_choice(const struct mfl_args *args, struct mfl_map_ref *ref, struct mfl_err *err)
{
    const char *map = mfl_arg(args, "map"), *back = mfl_arg(args, "back-to");
    if (map && back)
        return mfl_fail(err, -MFL_EUSAGE, "--map does not go with --back-to");
    if ((map || back) && mfl_map_ref_parse(map ? map : back, ref, err) < 0)
        return -MFL_EUSAGE;
    return back && !ref->version ? mfl_fail(err, -MFL_EUSAGE, "--back-to needs a version, as in %s@1", ref->name) : 0;
}

static int run_heal(const struct mfl_args *args, struct mfl_err *err)
{
    struct loop loop = {.report = json_array()};
    struct mfl_map_ref ref = {0};
    int status = peers_open(&loop.peers, args, 0, true, err);
    if (status == -MFL_EUSAGE && args->operand_count && !strstr(args->operands[0], "://"))
        mfl_err_set(err, "'%.80s' is no endpoint; name a map with --map, or heal from logs with 'mflctl map heal'",
                    args->operands[0]);
    if (status == 0 && (status = collection_init(&loop.collection, args, err)) == 0)
        status = read_choice(args, &ref, err);
    if (status == 0 && (status = find_database(args, &loop.database, err)) == 0)
        status = mfl_store_open(loop.database, MFL_STORE_WRITE, &loop.store, err);
    mfl_interrupt_catch();
    if (status == 0)
        status = *ref.name ? see_to_map(&loop, &ref, err) : see_to_maps(&loop, err);
    json_auto_t *result = json_pack("{sb so}", "ok", loop.failures == 0, "maps", loop.report);
    if (status == 0 && mfl_arg(args, "json"))
        print_json(result);
    if (status == 0 && loop.failures)
        status = mfl_fail(err, -EIO, "not all went well; it is safe to run this again");
    mfl_store_close(&loop.store);
    free(loop.database);
    peers_close(&loop.peers);
    return status;
}

const struct mfl_command fleet_heal_command = {
    .name = "heal",
    .operands = "[CONTROL...]",
    .max_operands = SIZE_MAX,
    .summary = "Collect a fleet's stretches, heal its maps from them, and roll those out",
    .details = "For each map of the database it runs 'mflctl map heal' on the stretches that are newer than the map, "
               "and then brings the robots on that map to its active version. The robots are as for rollout, or else "
               "those of this machine's daemon. One that fails holds up no other, and catches up at the next run; the "
               "exit status is then 1. The key must be an operator's.",
    .example = "mflctl heal --db maps.db --fleet fleet.conf --key alice.key",
    .options =
        (const struct mfl_option[]){
            {"db", "FILE", "The fleet's maps (default: the database of --config, or of this machine's daemon)"},
            {"map", "NAME", "Only this map"},
            {"back-to", "NAME@VERSION", "Heal nothing: make this version the active one, and roll it out"},
            COLLECTION_OPTIONS,
            FLEET_OPTIONS,
            {0},
        },
    .run = run_heal,
};
