#include "client/libmfl/deadline.h"
#include "client/libmfl/monitor.h"
#include "client/mflctl/live/commands.h"
#include "client/mflctl/live/fleet/proxy.h"
#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/interrupt.h"
#include "client/mflctl/live/remote.h"
#include "proto/wire/gate.h"

#define REDIAL_S 1.0
#define REFUSAL_LOG_S 1.0

struct source {
    const char *endpoint;
    struct mfl_security security;
    bool connected, refused;
    bool dropped; /* ZeroMQ gives up for good on a peer that refuses it or breaks the protocol. */
};

struct hub {
    struct proxy proxy;
    struct mfl_socket monitor;
    MFL_ARRAY(struct source) sources;
};

static struct source *find_source(const struct hub *hub, const char *address, bool (*same)(const char *, const char *))
{
    for (size_t i = 0; i < hub->sources.count; i++)
        if (same(hub->sources.items[i].endpoint, address))
            return &hub->sources.items[i];
    return NULL;
}

static bool is_equal(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

static int dial(struct hub *hub, struct source *source, struct mfl_err *err)
{
    source->dropped = source->connected = false;
    return mfl_socket_connect(&hub->proxy.sources, source->endpoint, &source->security, err);
}

static int add_sources(struct hub *hub, const struct roster *roster, struct mfl_security security, struct mfl_err *err)
{
    int status = 0;
    for (const struct roster_entry *entry = roster->items; status == 0 && entry < roster->items + roster->count;
         entry++) {
        if (find_source(hub, entry->publish, is_equal))
            continue;
        struct source *source = MFL_PUSH(&hub->sources);
        *source = (struct source){entry->publish, security};
        if (entry->server_key)
            source->security.server_key = entry->server_key;
        status = dial(hub, source, err);
    }
    return status;
}

static int bind_all(struct hub *hub, const struct mfl_args *args, const struct mfl_security *security,
                    struct mfl_err *err)
{
    const char *endpoint;
    int status = 0;
    for (size_t i = 0; status == 0 && (endpoint = mfl_arg_nth(args, "bind", i)); i++) {
        if (find_source(hub, endpoint, is_equal))
            return mfl_fail(err, -MFL_EUSAGE, "%s cannot be both a source and bound: messages would circle", endpoint);
        status = mfl_socket_bind(&hub->proxy.subscribers, endpoint, security, err);
    }
    return status;
}

static void note_event(struct hub *hub, const struct mfl_monitor_event *event)
{
    struct source *source = find_source(hub, event->address, is_equal);
    if (!source && !(source = find_source(hub, event->address, mfl_endpoint_resolves_to)))
        return;
    bool connected = event->kind == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
    bool refused = !connected && !source->connected;
    if (connected || source->connected)
        mfl_warn("%s %s", connected ? "connected to" : "lost", source->endpoint);
    if (refused && !source->refused) {
        struct mfl_err why;
        mfl_monitor_explain(event, source->endpoint, source->security.server_key != NULL, &why);
        mfl_warn("%s", why.text);
    }
    source->connected = connected;
    source->dropped = !connected;
    source->refused = refused || (source->refused && !connected);
}

static int redial(struct hub *hub, struct mfl_err *err)
{
    for (struct source *source = hub->sources.items; source < hub->sources.items + hub->sources.count; source++) {
        if (!source->dropped)
            continue;
        proxy_stop(&hub->proxy);
        if (dial(hub, source, err) < 0)
            mfl_warn("%s", err->text);
    }
    return hub->proxy.running ? 0 : proxy_start(&hub->proxy, err);
}

static int supervise(struct hub *hub, struct mfl_err *err)
{
    int status = 0;
    for (double redial_s = 0; status == 0 && !interrupted();) {
        struct mfl_monitor_event event;
        if (mfl_time_left_s(redial_s) == 0) {
            status = redial(hub, err);
            redial_s = INFINITY;
        }
        if (mfl_monitor_next(&hub->monitor, INTERRUPT_CHECK_S, &event)) {
            note_event(hub, &event);
            redial_s = fmin(redial_s, mfl_deadline_s(REDIAL_S));
        }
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
    struct hub hub = {0};
    struct mfl_security security = remote_security(args);
    interrupt_catch();
    mfl_gate_on_refusal(log_refusal);
    int status = proxy_open(&hub.proxy, err);
    if (status == 0)
        status = mfl_monitor_open(&hub.monitor, &hub.proxy.sources, err);
    if (status == 0)
        status = add_sources(&hub, roster, security, err);
    if (status == 0)
        status = bind_all(&hub, args, &security, err);
    if (status == 0)
        status = supervise(&hub, err);
    proxy_stop(&hub.proxy);
    mfl_monitor_close(&hub.monitor, &hub.proxy.sources);
    proxy_close(&hub.proxy);
    free(hub.sources.items);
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
