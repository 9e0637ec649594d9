#include "client/mflctl/commands.h"
#include "client/mflctl/live/fleet/relay.h"
#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/remote.h"
#include "proto/base/clock.h"
#include "proto/base/interrupt.h"
#include "proto/wire/security.h"

#define REFUSAL_LOG_S 1.0
#define SOCKETS_PER_SOURCE 3 /* With the two ends of its monitor. */

static bool is_source(const struct relay *relay, const char *endpoint)
{
    for (size_t i = 0; i < relay->sources.count; i++)
        if (strcmp(relay->sources.items[i]->endpoint, endpoint) == 0)
            return true;
    return false;
}

static int add_sources(struct relay *relay, const struct roster *roster, const struct mfl_security *common,
                       struct mfl_err *err)
{
    int status = 0;
    for (size_t i = 0; status == 0 && i < roster->count; i++) {
        const struct roster_entry *entry = &roster->items[i];
        struct mfl_security security = *common;
        if (entry->server_key)
            security.server_key = entry->server_key;
        if (!is_source(relay, entry->publish))
            status = relay_add_source(relay, entry->publish, &security, err);
    }
    return status;
}

static int bind_all(struct relay *relay, const struct mfl_args *args, const struct mfl_security *security,
                    struct mfl_err *err)
{
    const char *endpoint;
    int status = 0;
    for (size_t i = 0; status == 0 && (endpoint = mfl_arg_nth(args, "bind", i)); i++) {
        if (is_source(relay, endpoint))
            return mfl_fail(err, -MFL_EUSAGE, "%s cannot be both a source and bound: messages would circle", endpoint);
        status = mfl_socket_bind(&relay->subscribers, endpoint, security, err);
    }
    return status;
}

static void log_refusal(const char *text)
{
    static double next_s;
    if (mfl_time_left_s(next_s) > 0)
        return;
    next_s = mfl_deadline_s(REFUSAL_LOG_S);
    mfl_warn("%s", text);
}

static int serve(const struct mfl_args *args, const struct roster *roster, struct mfl_err *err)
{
    struct relay relay;
    struct mfl_security security = remote_security(args);
    mfl_context_allow(SOCKETS_PER_SOURCE * (roster->count + 1));
    mfl_interrupt_catch();
    mfl_zap_on_refusal(log_refusal);
    int status = relay_open(&relay, err);
    if (status == 0)
        status = add_sources(&relay, roster, &security, err);
    if (status == 0)
        status = bind_all(&relay, args, &security, err);
    while (status == 0 && !mfl_interrupted())
        relay_step(&relay);
    relay_close(&relay);
    return status;
}

static int run_hub(const struct mfl_args *args, struct mfl_err *err)
{
    struct roster roster = {0};
    int status = roster_read(&roster, mfl_arg(args, "fleet"), "publish", err);
    for (size_t i = 0; status == 0 && i < args->operand_count; i++)
        status = roster_add_endpoint(&roster, args->operands[i], err);
    if (status == 0 && roster.count == 0)
        status = mfl_fail(err, -MFL_EUSAGE, "name the endpoints to merge, or give --fleet");
    if (status == 0)
        status = serve(args, &roster, err);
    roster_free(&roster);
    return status;
}

const struct mfl_command hub_command = {
    .name = "hub",
    .operands = "[SOURCE...]",
    .max_operands = SIZE_MAX,
    .summary = "Merge what many daemons publish onto one endpoint",
    .details = "A source is the publish endpoint of a daemon or of another hub, and may come and go. Only topics that "
               "someone subscribes to travel. It runs until it is stopped, and logs each connection made and lost.",
    .example = "mflctl hub --fleet fleet.conf --key hub.key --bind ipc:///tmp/fleet",
    .options =
        (const struct mfl_option[]){
            {"bind", "ENDPOINT", "Where subscribers connect", .required = true, .repeatable = true},
            {"fleet", "FILE", "Merge the robots of this fleet file"},
            {"authorized-keys", "FILE", "The keys that may subscribe over TCP"},
            KEY_OPTIONS,
            {0},
        },
    .run = run_hub,
};
