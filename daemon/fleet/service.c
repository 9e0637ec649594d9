#include "daemon/fleet/service.h"

#include <malloc.h>
#include <string.h>

#include "daemon/base/folder.h"
#include "daemon/base/log.h"
#include "daemon/base/values.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

#define WAIT_FOR_JOBS_S 0.4
#define LARGE_BLOCK_BYTES (256 << 10)

struct reload {
    struct service *service;
    struct waiter waiter;
    struct mfl_config *config;
};

/* Named after the configuration, so that daemons whose files lie side by side keep apart. */
static char *own_folder(const struct mfl_config *config)
{
    const char *name = strrchr(config->path, '/') + 1, *dot = strrchr(name, '.');
    return mfl_format("%s/%.*s.state", config->state_dir, (int)(dot ? dot - name : (long)strlen(name)), name);
}

static void tell_status(const struct service *service)
{
    struct mfl_err line;
    fleet_summarise(&service->fleet, &line);
    notify_status(line.text);
}

static void become_ready(void *context, int code, const struct mfl_err *err)
{
    (void)err;
    struct service *service = context;
    if (code)
        return;
    const struct mfl_config *config = service->config;
    log_say((struct log_entry){LOG_INFO, "ready"},
            "version " MFL_VERSION " is ready: %s kernel, %zu workers, poses on %s, control on %s", mfl_kernel_name(),
            pool_size(service->fleet.pool), config->publish.items[0], config->control.items[0]);
    if (!config->robot_count)
        log_say((struct log_entry){LOG_WARNING, "ready", .reason = "no_robot"},
                "there is no robot yet: add a [robot NAME] section to %s and reload, then send its map with "
                "`mflctl push`",
                config->path);
    service->ready = true;
    tell_status(service);
    notify_ready();
}

int service_open(struct service *service, struct mfl_config *config, struct mfl_err *err)
{
    *service = (struct service){config, config, .started_s = mfl_monotonic_s()};
    struct fleet *fleet = &service->fleet;
    /* Left alone, glibc raises this to the largest block ever freed, and lets each thread hoard twice as much. */
    mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES);
    fleet->pool = pool_create(config->workers);
    fleet->outbox = outbox_create();
    int code = bus_open(config, fleet->pool, fleet->outbox, &fleet->bus, err);
    if (code) {
        pool_destroy(&fleet->pool);
        outbox_destroy(&fleet->outbox);
        return code;
    }

    char *folder = own_folder(config);
    folder_sweep(folder, ".*.partial*"); /* What a daemon that was killed may have left. */
    fleet->stretches_dir = mfl_format("%s/stretches", folder);
    folder_sweep(fleet->stretches_dir, ".*.partial*");
    fleet->jobs = jobs_create();
    fleet->maps = map_cache_create();
    fleet->saver = saver_open(folder, fleet->jobs);
    service->transfers = transfers_create(folder);
    free(folder);
    fleet_configure(fleet, config);
    fleet_load_maps(fleet, MAPS_AT_START, (struct waiter){become_ready, service});
    return 0;
}

bool service_stop(struct service *service)
{
    struct fleet *fleet = &service->fleet;
    service->ready = false;
    pool_stop(fleet->pool);
    bool idle = jobs_cancel(fleet->jobs, WAIT_FOR_JOBS_S);
    bus_close(&fleet->bus);
    for (size_t i = 0; i < fleet->count; i++)
        if (fleet->members[i].loaded.map)
            fleet_remember(fleet, &fleet->members[i], true);
    saver_save_now(fleet->saver);
    return idle;
}

void service_close(struct service *service)
{
    struct fleet *fleet = &service->fleet;
    pool_destroy(&fleet->pool);
    fleet_release(fleet);
    outbox_destroy(&fleet->outbox);
    saver_close(&fleet->saver);
    free(fleet->stretches_dir);
    map_cache_destroy(&fleet->maps);
    jobs_destroy(&fleet->jobs);
    transfers_destroy(&service->transfers);
    if (service->config != service->first_config)
        mfl_config_free(&service->config);
    mfl_config_free(&service->first_config);
}

static int expire_transfers(void *transfers, struct mfl_err *err)
{
    (void)err;
    transfers_expire(transfers, mfl_monotonic_s());
    return 0;
}

void service_tick(struct service *service)
{
    if (!service->ready) {
        notify_still_starting();
        return;
    }
    bus_tick(service->fleet.bus);
    fleet_tick(&service->fleet);
    malloc_trim(0); /* Searches and maps are many small blocks, which the allocator would otherwise keep. */
    tell_status(service);
    if (transfers_exist(service->transfers))
        jobs_post(service->fleet.jobs, THREAD_TRANSFERS, expire_transfers, NULL, service->transfers);
}

static void finish_reload(void *context, int code, const struct mfl_err *err)
{
    struct reload *reload = context;
    struct service *service = reload->service;
    if (code)
        log_say((struct log_entry){LOG_ERR, "reload", .reason = "failed"}, "the old configuration stays in force: %s",
                err->text);
    else
        log_say((struct log_entry){LOG_INFO, "reload", .reason = "done"}, "reloaded %s", service->config->path);
    if (--service->reloads_out == 0 && service->ready) {
        tell_status(service);
        notify_ready();
    }
    waiter_tell(reload->waiter, code, err);
    free(reload);
}

static int read_config(void *context, struct mfl_err *err)
{
    struct reload *reload = context;
    return mfl_config_load(reload->service->first_config->path, &reload->config, err) ? -EINVAL : 0;
}

static void apply_config(void *context, int code, const struct mfl_err *err)
{
    struct reload *reload = context;
    struct service *service = reload->service;
    if (code) {
        finish_reload(reload, code, err);
        return;
    }
    fleet_configure(&service->fleet, reload->config);
    if (service->config != service->first_config)
        mfl_config_free(&service->config);
    service->config = reload->config;

    json_auto_t *keys = changes_needing_restart(service->first_config, service->config);
    for (size_t i = 0; i < json_array_size(keys); i++)
        log_say((struct log_entry){LOG_WARNING, "reload", .reason = "restart_needed"},
                "the change of `%s` takes effect at the next restart", json_string_value(json_array_get(keys, i)));
    fleet_load_maps(&service->fleet, MAPS_AT_RELOAD, (struct waiter){finish_reload, reload});
}

void service_reload(struct service *service, struct waiter waiter)
{
    struct reload *reload = mfl_alloc(1, sizeof *reload);
    *reload = (struct reload){service, waiter};
    if (service->reloads_out++ == 0 && service->ready)
        notify_reloading();
    jobs_post(service->fleet.jobs, THREAD_MAPS, read_config, apply_config, reload);
}
