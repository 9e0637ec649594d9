#include <pthread.h>
#include <stdatomic.h>

#include "client/libmfl/requests.h"
#include "client/mflctl/json.h"
#include "client/mflctl/live/commands.h"
#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/interrupt.h"
#include "client/mflctl/live/transfer.h"
#include "client/mflctl/show/columns.h"
#include "client/mflctl/show/members.h"

#define DAEMONS_AT_ONCE 8

/* One daemon, which gets the map once however many robots it serves. */
struct target {
    const char *control, *server_key;
    bool all_robots; /* Those that it has, rather than those listed. */
    json_t *robots;  /* An object whose keys are their names. */
    json_t *outcomes;
};

struct rollout {
    const struct mfl_args *args;
    struct remote settings;
    struct parcel parcel;
    MFL_ARRAY(struct target) targets;
    atomic_size_t next_target;
};

static bool is_chosen(const struct mfl_args *args, const char *robot)
{
    const char *chosen;
    for (size_t i = 0; (chosen = mfl_arg_nth(args, "robot", i)); i++)
        if (strcmp(chosen, robot) == 0)
            return true;
    return !mfl_arg(args, "robot");
}

static void add_target(struct rollout *rollout, const struct roster_entry *entry)
{
    size_t index = 0;
    while (index < rollout->targets.count && strcmp(rollout->targets.items[index].control, entry->control) != 0)
        index++;
    if (index == rollout->targets.count)
        *MFL_PUSH(&rollout->targets) =
            (struct target){entry->control, .robots = json_object(), .outcomes = json_array()};
    struct target *target = &rollout->targets.items[index];
    target->server_key = entry->server_key ? entry->server_key : target->server_key;
    target->all_robots |= !*entry->robot;
    if (*entry->robot)
        json_object_set_new(target->robots, entry->robot, json_true());
}

static void add_outcome(struct target *target, const char *robot, const struct remote *remote, int status,
                        const struct mfl_err *err)
{
    json_t *outcome = status < 0 ? remote_failure(remote, status, err) : json_copy(remote->reply);
    json_object_set_new(outcome, "robot", robot ? json_string(robot) : json_null());
    json_object_set_new(outcome, "control", json_string(target->control));
    json_array_append_new(target->outcomes, outcome);
}

static int ask_for_robots(const struct rollout *rollout, struct target *target, struct remote *remote,
                          struct mfl_err *err)
{
    int status = remote_request(remote, mfl_request_new("status", NULL), err);
    const json_t *robots = json_object_get(remote->reply, "robots");
    for (size_t i = 0; i < json_array_size(robots); i++) {
        const char *name = json_text_at(json_array_get(robots, i), "robot");
        if (is_chosen(rollout->args, name))
            json_object_set_new(target->robots, name, json_true());
    }
    return status == 0 && json_array_size(robots) == 0 ? mfl_fail(err, -ENOENT, "the daemon has no robot") : status;
}

static void switch_robots(struct target *target, struct remote *remote)
{
    json_t *pushed = json_incref(remote->reply);
    struct mfl_err err;
    int status = 0;
    for (void *at = json_object_iter(target->robots); at; at = json_object_iter_next(target->robots, at)) {
        /* A daemon that has gone would cost each of its robots a time-out. */
        if (status != -ETIMEDOUT && status != -ECONNREFUSED) {
            json_t *request = mfl_request_new("use_map", json_object_iter_key(at));
            mfl_request_add_map(request, json_text_at(pushed, "map"),
                                (uint32_t)json_integer_value(json_object_get(pushed, "map_version")));
            status = remote_request(remote, request, &err);
        }
        add_outcome(target, json_object_iter_key(at), remote, status, &err);
    }
    json_decref(pushed);
}

static void serve_target(const struct rollout *rollout, struct target *target)
{
    struct remote remote = rollout->settings;
    struct mfl_err err;
    if (target->server_key)
        remote.security.server_key = target->server_key;
    int status = interrupted() ? mfl_fail(&err, -EINTR, "interrupted")
                               : remote_connect(&remote, MFL_LINK_CONTROL, target->control, &err);
    if (status == 0 && target->all_robots)
        status = ask_for_robots(rollout, target, &remote, &err);
    bool has_robots = json_object_size(target->robots) > 0;
    /* Not activated, or the daemon's other robots would take it up at the next restart. */
    if (status == 0 && has_robots && (status = transfer_push(&remote, &rollout->parcel, false, &err)) == 0)
        switch_robots(target, &remote);
    if (status < 0 && !has_robots)
        add_outcome(target, NULL, &remote, status, &err);
    for (void *at = json_object_iter(target->robots); status < 0 && at; at = json_object_iter_next(target->robots, at))
        add_outcome(target, json_object_iter_key(at), &remote, status, &err);
    remote_close(&remote);
}

static void *serve_targets(void *self)
{
    struct rollout *rollout = self;
    for (size_t i; (i = rollout->next_target++) < rollout->targets.count;)
        serve_target(rollout, &rollout->targets.items[i]);
    return NULL;
}

static void serve_in_parallel(struct rollout *rollout)
{
    pthread_t helpers[DAEMONS_AT_ONCE - 1];
    size_t count = 0;
    while (count < COUNT(helpers) && count + 1 < rollout->targets.count &&
           pthread_create(&helpers[count], NULL, serve_targets, rollout) == 0)
        count++;
    serve_targets(rollout);
    while (count > 0)
        pthread_join(helpers[--count], NULL);
}

/* Releases the targets. A robot that was asked for and found nowhere is a failure too. */
static json_t *gather_outcomes(struct rollout *rollout)
{
    json_t *outcomes = json_array(), *found = json_object();
    for (size_t i = 0; i < rollout->targets.count; i++) {
        json_array_extend(outcomes, rollout->targets.items[i].outcomes);
        json_object_update_new(found, rollout->targets.items[i].robots);
        json_decref(rollout->targets.items[i].outcomes);
    }
    const char *robot;
    for (size_t i = 0; (robot = mfl_arg_nth(rollout->args, "robot", i)); i++)
        if (!json_object_get(found, robot))
            json_array_append_new(outcomes, json_pack("{sb s{ss ss} ss sn}", "ok", false, "error", "code", "not_found",
                                                      "message", "no such robot was found", "robot", robot, "control"));
    json_decref(found);
    free(rollout->targets.items);
    return outcomes;
}

static void show_outcomes(const json_t *outcomes)
{
    struct columns table = {"lll"};
    columns_add_all(&table, "ROBOT\tDAEMON\tRESULT");
    for (size_t i = 0; i < json_array_size(outcomes); i++) {
        const json_t *outcome = json_array_get(outcomes, i);
        columns_add(&table, "%s", json_text_at(outcome, "robot"));
        columns_add(&table, "%s", json_text_at(outcome, "control"));
        if (json_is_true(json_object_get(outcome, "ok")))
            columns_add(&table, "uses %s@%.0f", json_text_at(outcome, "map"), json_number_at(outcome, "map_version"));
        else
            columns_add(&table, "FAILED: %s", json_text_at(json_object_get(outcome, "error"), "message"));
    }
    columns_print(&table);
}

static int report(const struct mfl_args *args, json_t *outcomes, struct mfl_err *err)
{
    size_t count = json_array_size(outcomes), failures = 0;
    for (size_t i = 0; i < count; i++)
        failures += !json_is_true(json_object_get(json_array_get(outcomes, i), "ok"));
    json_t *result = json_pack("{sb so}", "ok", failures == 0, "robots", outcomes);
    if (mfl_arg(args, "json"))
        print_json(result);
    else
        show_outcomes(outcomes);
    json_decref(result);
    return failures ? mfl_fail(err, -EIO, "%zu of %zu failed; it is safe to run this again", failures, count) : 0;
}

static int list_robots(const struct mfl_args *args, struct roster *roster, struct mfl_err *err)
{
    const char *robot;
    for (size_t i = 0; (robot = mfl_arg_nth(args, "robot", i)); i++)
        if (mfl_name_check("robot", robot, err) < 0)
            return -MFL_EUSAGE;
    int status = roster_read(roster, mfl_arg(args, "fleet"), "control", err);
    for (size_t i = 1; status == 0 && i < args->operand_count; i++)
        status = roster_add_endpoint(roster, args->operands[i], err);
    if (status == 0 && roster->count == 0)
        return mfl_fail(err, -MFL_EUSAGE, "name the daemons' control endpoints after the map, or give --fleet");
    return status;
}

static int run_rollout(const struct mfl_args *args, struct mfl_err *err)
{
    struct roster roster = {0};
    struct rollout rollout = {args, .parcel.fd = -1};
    int status = remote_init(&rollout.settings, args, err);
    if (status == 0)
        status = list_robots(args, &roster, err);
    if (status == 0 && (status = parcel_open(&rollout.parcel, args->operands[0], mfl_arg(args, "db"), err)) == 0) {
        for (size_t i = 0; i < roster.count; i++)
            if (!*roster.items[i].robot || is_chosen(args, roster.items[i].robot))
                add_target(&rollout, &roster.items[i]);
        interrupt_catch();
        serve_in_parallel(&rollout);
        status = report(args, gather_outcomes(&rollout), err);
    } else {
        remote_finish(&rollout.settings, args, status, NULL, err);
    }
    parcel_close(&rollout.parcel);
    roster_free(&roster);
    return status;
}

const struct mfl_command rollout_command = {
    .name = "rollout",
    .operands = "MAP [CONTROL...]",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Send a map to many robots and switch them to it",
    .details = "MAP is as for push. The robots are those of --fleet, and all those of each daemon whose control "
               "endpoint is named. One that fails holds up no other and stays on its map. The report has a row for "
               "each robot, and the exit status is 1 if any failed.",
    .example = "mflctl rollout hall@3 --db maps.db --fleet fleet.conf --key alice.key",
    .options =
        (const struct mfl_option[]){
            PARCEL_OPTION,
            {"fleet", "FILE", "The fleet file that lists the robots"},
            {"robot", "NAME", "Only this robot", 'r', .repeatable = true},
            KEY_OPTIONS,
            TIMEOUT_OPTION,
            JSON_OPTION,
            {0},
        },
    .run = run_rollout,
};
