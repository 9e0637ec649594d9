#include "client/mflctl/live/fleet/peers.h"

#include "client/libmfl/link.h"
#include "client/mflctl/show.h"
#include "proto/base/interrupt.h"
#include "proto/base/parallel.h"

#define DAEMONS_AT_ONCE 8

/* One daemon, however many robots it serves. */
struct target {
    const char *control, *server_key;
    bool all_robots; /* Those that it has, rather than those listed. */
    json_t *robots;  /* An object whose keys are their names. */
    json_t *outcomes;
};

struct visiting {
    const struct peers *peers;
    visit_fn *visit;
    void *context;
    MFL_ARRAY(struct target) targets;
};

static int add_local_daemon(struct roster *roster, const char *config_path, struct mfl_err *err)
{
    struct mfl_config *config = NULL;
    int status = config_path ? mfl_config_read(config_path, &config, err) : 0;
    char *endpoint = config ? remote_endpoint_among(&config->control) : mfl_strdup(MFL_DEFAULT_CONTROL);
    if (status == 0)
        status = roster_add_endpoint(roster, endpoint, err);
    free(endpoint);
    mfl_config_free(&config);
    return status;
}

int peers_open(struct peers *peers, const struct mfl_args *args, size_t first, bool local, struct mfl_err *err)
{
    *peers = (struct peers){args};
    const char *robot;
    for (size_t i = 0; (robot = mfl_arg_nth(args, "robot", i)); i++)
        if (mfl_name_check("robot", robot, err) < 0)
            return -MFL_EUSAGE;
    int status = remote_init(&peers->settings, args, err);
    if (status == 0)
        status = roster_read(&peers->roster, mfl_arg(args, "fleet"), "control", err);
    for (size_t i = first; status == 0 && i < args->operand_count; i++)
        status = roster_add_endpoint(&peers->roster, args->operands[i], err);
    if (status < 0 || peers->roster.count > 0)
        return status;
    if (local)
        return add_local_daemon(&peers->roster, mfl_arg(args, "config"), err);
    return mfl_fail(err, -MFL_EUSAGE, "name the daemons' control endpoints after the map, or give --fleet");
}

void peers_close(struct peers *peers)
{
    roster_free(&peers->roster);
}

static bool is_chosen(const struct mfl_args *args, const char *robot)
{
    const char *chosen;
    for (size_t i = 0; (chosen = mfl_arg_nth(args, "robot", i)); i++)
        if (strcmp(chosen, robot) == 0)
            return true;
    return !mfl_arg(args, "robot");
}

static void add_target(struct visiting *visiting, const struct roster_entry *entry)
{
    size_t index = 0;
    while (index < visiting->targets.count && strcmp(visiting->targets.items[index].control, entry->control) != 0)
        index++;
    if (index == visiting->targets.count)
        *MFL_PUSH(&visiting->targets) =
            (struct target){entry->control, .robots = json_object(), .outcomes = json_array()};
    struct target *target = &visiting->targets.items[index];
    target->server_key = entry->server_key ? entry->server_key : target->server_key;
    target->all_robots |= !*entry->robot;
    if (*entry->robot)
        json_object_set_new(target->robots, entry->robot, json_true());
}

/* Takes the outcome over. */
static void add_outcome(struct target *target, const char *robot, json_t *outcome)
{
    json_object_set_new(outcome, "robot", robot ? json_string(robot) : json_null());
    json_object_set_new(outcome, "control", json_string(target->control));
    json_array_append_new(target->outcomes, outcome);
}

static int ask_for_robots(const struct mfl_args *args, struct target *target, struct remote *remote,
                          struct mfl_err *err)
{
    int status = remote_request(remote, mfl_request_new("status", NULL), err);
    const json_t *robots = json_object_get(remote->reply, "robots");
    for (size_t i = 0; status == 0 && i < json_array_size(robots); i++) {
        const char *name = json_text_at(json_array_get(robots, i), "robot");
        if ((status = mfl_name_check("robot", name, err)) == 0 && is_chosen(args, name))
            json_object_set_new(target->robots, name, json_true());
    }
    return status == 0 && json_array_size(robots) == 0 ? mfl_fail(err, -ENOENT, "the daemon has no robot") : status;
}

static void serve_target(void *context, size_t index)
{
    const struct visiting *visiting = context;
    struct target *target = &visiting->targets.items[index];
    struct contact contact = {visiting->peers->settings};
    struct mfl_err err;
    if (target->server_key)
        contact.remote.security.server_key = target->server_key;
    int status = mfl_interrupted() ? mfl_fail(&err, -EINTR, "interrupted")
                                   : remote_connect(&contact.remote, MFL_LINK_CONTROL, target->control, &err);
    if (status == 0 && target->all_robots)
        status = ask_for_robots(visiting->peers->args, target, &contact.remote, &err);
    if (status < 0 && json_object_size(target->robots) == 0)
        add_outcome(target, NULL, remote_failure(&contact.remote, status, &err));
    bool gone = status < 0;
    for (void *at = json_object_iter(target->robots); at; at = json_object_iter_next(target->robots, at)) {
        const char *robot = json_object_iter_key(at);
        json_auto_t *outcome = json_pack("{sb}", "ok", true);
        if (!gone)
            status = visiting->visit(visiting->context, &contact, robot, outcome, &err);
        add_outcome(target, robot, status < 0 ? remote_failure(&contact.remote, status, &err) : json_incref(outcome));
        /* A daemon that has gone would cost each of its robots a time-out. */
        gone |= status == -ETIMEDOUT || status == -ECONNREFUSED || status == -EINTR;
    }
    json_decref(contact.pushed);
    remote_close(&contact.remote);
}

/* Releases the targets. A robot that was asked for and found nowhere is a failure too. */
static json_t *gather_outcomes(struct visiting *visiting)
{
    json_t *outcomes = json_array(), *found = json_object();
    for (size_t i = 0; i < visiting->targets.count; i++) {
        json_array_extend(outcomes, visiting->targets.items[i].outcomes);
        json_object_update_new(found, visiting->targets.items[i].robots);
        json_decref(visiting->targets.items[i].outcomes);
    }
    const char *robot;
    for (size_t i = 0; (robot = mfl_arg_nth(visiting->peers->args, "robot", i)); i++)
        if (!json_object_get(found, robot))
            json_array_append_new(outcomes, json_pack("{sb s{ss ss} ss sn}", "ok", false, "error", "code", "not_found",
                                                      "message", "no such robot was found", "robot", robot, "control"));
    json_decref(found);
    free(visiting->targets.items);
    return outcomes;
}

json_t *peers_visit(const struct peers *peers, visit_fn *visit, void *context)
{
    struct visiting visiting = {peers, visit, context};
    const struct roster *roster = &peers->roster;
    for (size_t i = 0; i < roster->count; i++)
        if (!*roster->items[i].robot || is_chosen(peers->args, roster->items[i].robot))
            add_target(&visiting, &roster->items[i]);
    mfl_interrupt_catch();
    mfl_parallel_for(DAEMONS_AT_ONCE, visiting.targets.count, serve_target, &visiting);
    return gather_outcomes(&visiting);
}

size_t outcomes_failures(const json_t *outcomes)
{
    size_t failures = 0;
    for (size_t i = 0; i < json_array_size(outcomes); i++)
        failures += !json_is_true(json_object_get(json_array_get(outcomes, i), "ok"));
    return failures;
}

void outcomes_show(const json_t *outcomes, describe_fn *describe)
{
    struct columns table = {"lll"};
    columns_add_all(&table, "ROBOT\tDAEMON\tRESULT");
    for (size_t i = 0; i < json_array_size(outcomes); i++) {
        const json_t *outcome = json_array_get(outcomes, i), *error = json_object_get(outcome, "error");
        char *result = error ? mfl_format("FAILED: %s", json_text_at(error, "message")) : describe(outcome);
        columns_add(&table, "%s", json_text_at(outcome, "robot"));
        columns_add(&table, "%s", json_text_at(outcome, "control"));
        columns_add(&table, "%s", result);
        free(result);
    }
    columns_print(&table);
}

int outcomes_report(const struct mfl_args *args, json_t *outcomes, describe_fn *describe, struct mfl_err *err)
{
    size_t count = json_array_size(outcomes), failures = outcomes_failures(outcomes);
    json_auto_t *result = json_pack("{sb so}", "ok", failures == 0, "robots", outcomes);
    if (mfl_arg(args, "json"))
        print_json(result);
    else
        outcomes_show(outcomes, describe);
    return failures ? mfl_fail(err, -EIO, "%zu of %zu failed; it is safe to run this again", failures, count) : 0;
}
