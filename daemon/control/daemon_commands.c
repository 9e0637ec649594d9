/* The commands about the daemon as a whole. */
#include <unistd.h>

#include "daemon/base/values.h"
#include "daemon/control/call.h"
#include "proto/base/clock.h"

static json_t *describe_daemon(const struct service *service)
{
    json_t *status = json_object();
    value_put(status, "version", value_text(MFL_VERSION));
    value_put(status, "pid", json_integer(getpid()));
    value_put(status, "uptime_s", value_number(mfl_monotonic_s() - service->started_s));
    value_put(status, "kernel", value_text(mfl_kernel_name()));
    value_put(status, "workers", value_count(pool_size(service->fleet.pool)));
    value_put(status, "config", value_text(service->config->path));
    value_put(status, "database", value_text(service->config->database));
    value_put(status, "maps_loaded", value_count(map_cache_sweep(service->fleet.maps)));
    value_put(status, "bad_requests", value_count(service->bad_requests));
    value_put(status, "denied_requests", value_count(service->denied_requests));
    value_put(status, "state_error", value_text(saver_error(service->fleet.saver)));
    value_put(status, "stretch_error", value_text(service->fleet.stretch_error.text));
    return status;
}

static int tell_status(struct call *call, struct mfl_err *err)
{
    const struct fleet *fleet = &call->service->fleet;
    struct member *only = NULL;
    int code = value_at(call->request, "robot") ? read_member(call, &only, err) : 0;
    if (code)
        return code;
    json_t *robots = json_array();
    for (size_t i = 0; i < fleet->count; i++)
        if (!only || only == &fleet->members[i])
            json_array_append_new(robots, robot_status(fleet->members[i].robot));
    value_put(call->reply, "daemon", describe_daemon(call->service));
    value_put(call->reply, "robots", robots);
    return 0;
}

static void reply_to_reload(void *context, int code, const struct mfl_err *err)
{
    struct call *call = context;
    const struct fleet *fleet = &call->service->fleet;
    json_t *waiting = json_array();
    for (size_t i = 0; i < fleet->count; i++)
        if (fleet->members[i].waits_for_map)
            json_array_append_new(waiting, value_text(fleet->members[i].config->name));
    value_put(call->reply, "waiting_for_map", waiting);
    value_put(call->reply, "restart_needed",
              changes_needing_restart(call->service->first_config, call->service->config));
    call_finish(call, code, err);
}

static void reload(void *context, int code, const struct mfl_err *err)
{
    (void)code, (void)err;
    struct call *call = context;
    service_reload(call->service, (struct waiter){reply_to_reload, call});
}

const struct command daemon_commands[] = {
    {"status", MFL_ROLE_READ_ONLY, .begin = tell_status},
    {"reload", MFL_ROLE_OPERATOR, .logged = true, .done = reload},
    {0},
};
