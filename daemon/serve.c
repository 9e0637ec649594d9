/* mfld -c CONFIG: the process, and its main thread's loop. */
#include <sys/signalfd.h>

#include "daemon/base/log.h"
#include "daemon/base/threads.h"
#include "daemon/commands.h"
#include "daemon/control/control.h"
#include "proto/base/clock.h"
#include "proto/wire/security.h"

#define TICK_S 1.0
#define SOONEST_STATUS_S 0.2 /* From greeting one new subscriber to the next. */
#define WAIT_FOR_LOG_S 0.2
#define SOCKETS_PER_ROBOT 6 /* An input with its monitor, and as many still closing after a reload. */

struct timer {
    double next_s;
    size_t expiries;
};

/* Periods that were missed are not made up for. */
static bool expires(struct timer *timer, double period_s, double now_s)
{
    if (now_s < timer->next_s)
        return false;
    timer->next_s += period_s * (1 + floor((now_s - timer->next_s) / period_s));
    timer->expiries++;
    return true;
}

static void feed_watchdog_if_advancing(const struct fleet *fleet)
{
    static struct log_limit limit;
    bool workers = pool_is_advancing(fleet->pool), bus = bus_is_advancing(fleet->bus);
    if (workers && bus)
        notify_alive();
    else
        log_say((struct log_entry){LOG_WARNING, "watchdog", .reason = "stuck", .limit = &limit},
                "%s is stuck, so the watchdog is not fed", workers ? "the input thread" : "a worker");
}

/* False for one that ends the daemon. */
static bool take_signal(int signal_fd, struct service *service)
{
    struct signalfd_siginfo info;
    if (read(signal_fd, &info, sizeof info) != sizeof info)
        return true;
    if (info.ssi_signo != SIGHUP)
        return false;
    log_say((struct log_entry){LOG_NOTICE, "command", .reason = "reload"}, "SIGHUP from uid %u pid %u", info.ssi_uid,
            info.ssi_pid);
    service_reload(service, (struct waiter){0});
    return true;
}

struct timers {
    struct timer tick, watch, status, watchdog;
    double watchdog_period_s;
    double greet_s, greeted_s; /* When a new subscriber gets every robot's status, and when the last did. */
};

/* Returns when the next is due. */
static double run_timers(struct timers *timers, struct service *service)
{
    struct fleet *fleet = &service->fleet;
    size_t shares = fleet_shares(fleet);
    double now_s = mfl_monotonic_s(), share_s = TICK_S / (double)shares;
    if (expires(&timers->watch, share_s, now_s) && service->ready)
        fleet_watch(fleet, timers->watch.expiries);
    if (expires(&timers->tick, TICK_S, now_s))
        service_tick(service);
    if (now_s >= timers->greet_s) {
        for (size_t share = 0; share < shares; share++)
            fleet_publish_status(fleet, share);
        timers->greet_s = INFINITY;
        timers->greeted_s = now_s;
        timers->status.next_s = now_s + share_s;
    }
    if (expires(&timers->status, share_s, now_s))
        fleet_publish_status(fleet, timers->status.expiries);
    if (expires(&timers->watchdog, timers->watchdog_period_s, now_s))
        feed_watchdog_if_advancing(fleet);
    return fmin(fmin(timers->tick.next_s, timers->watch.next_s),
                fmin(fmin(timers->status.next_s, timers->greet_s), timers->watchdog.next_s));
}

static void run_until_stopped(struct service *service, struct mfl_socket *router, int signal_fd)
{
    enum { SIGNALS, JOBS, NEWCOMERS, CONTROL };
    double now_s = mfl_monotonic_s(), watchdog_s = notify_watchdog_period_s();
    struct timer first = {now_s + TICK_S};
    struct timers timers = {first, first, first, {now_s + watchdog_s}, watchdog_s, INFINITY, -INFINITY};
    for (;;) {
        zmq_pollitem_t items[] = {
            [SIGNALS] = {NULL, signal_fd, ZMQ_POLLIN},
            [JOBS] = {NULL, jobs_fd(service->fleet.jobs), ZMQ_POLLIN},
            [NEWCOMERS] = {NULL, bus_newcomer_fd(service->fleet.bus), ZMQ_POLLIN},
            [CONTROL] = {router->handle, 0, ZMQ_POLLIN}, /* Only once ready, so an answer means that it serves. */
        };
        double wait_s = mfl_time_left_s(run_timers(&timers, service));
        zmq_poll(items, service->ready ? COUNT(items) : NEWCOMERS, (long)ceil(1000 * wait_s));
        if (items[SIGNALS].revents && !take_signal(signal_fd, service))
            return;
        if (items[JOBS].revents)
            jobs_collect(service->fleet.jobs);
        if (items[CONTROL].revents)
            control_serve(router, service);
        if (items[NEWCOMERS].revents) {
            eventfd_clear(items[NEWCOMERS].fd);
            timers.greet_s = timers.greeted_s + SOONEST_STATUS_S;
        }
    }
}

/* Before any thread starts, since they inherit the mask. Returns a descriptor that yields the signals. */
static int take_over_signals(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
}

static void log_refused_key(const char *text)
{
    static struct log_limit limit;
    log_say((struct log_entry){LOG_WARNING, "keys", .reason = "denied", .limit = &limit}, "%s", text);
}

/* Takes the configuration over. Sets *stuck if a thread is left that must not see the process tidied up. */
static int serve(struct mfl_config *config, int signal_fd, bool *stuck, struct mfl_err *err)
{
    struct mfl_socket router = {0};
    struct service service;
    int code = control_open(&router, config, err);
    if (!code)
        code = service_open(&service, config, err);
    if (code) {
        mfl_socket_close(&router);
        mfl_config_free(&config);
        return code == -EADDRINUSE ? mfl_fail_within(err, code, "another mfld may be running") : code;
    }
    run_until_stopped(&service, &router, signal_fd);
    notify_stopping();
    *stuck = !service_stop(&service);
    mfl_socket_close(&router);
    if (!*stuck)
        service_close(&service);
    log_say((struct log_entry){LOG_INFO, "stopped"}, "stopped");
    return 0;
}

static int run_serve(const struct mfl_args *args, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "config") ? mfl_arg(args, "config") : MFL_DEFAULT_CONFIG;
    struct mfl_config *config = NULL;
    int code = mfl_config_load(path, &config, err);
    if (code)
        return code;
    if (mfl_arg(args, "check")) {
        mfl_print_escaped(stdout, path);
        printf(" is valid: %zu robot%s\n", config->robot_count, config->robot_count == 1 ? "" : "s");
        mfl_config_free(&config);
        return 0;
    }

    int signal_fd = take_over_signals();
    if (signal_fd < 0) {
        mfl_config_free(&config);
        return mfl_fail(err, -EIO, "cannot take signals: %s", strerror(errno));
    }
    mfl_context_allow(SOCKETS_PER_ROBOT * (MFL_MAX_ROBOTS + 1));
    log_start(stderr);
    mfl_zap_on_refusal(log_refused_key);
    bool stuck = false;
    code = serve(config, signal_fd, &stuck, err);
    close(signal_fd);
    /* Maps and state change only by whole transactions, so ending in the middle of one loses nothing. */
    if ((!log_finish(WAIT_FOR_LOG_S) || stuck) && !code)
        _exit(EXIT_SUCCESS);
    return code;
}

const struct mfl_command serve_command = {
    .name = "",
    .summary = "Serve: read frames, publish poses and take commands",
    .details = "SIGHUP reloads the configuration. SIGTERM and SIGINT save the state and stop the daemon.",
    .example = "mfld -c mfld.conf",
    .options =
        (const struct mfl_option[]){
            {"config", "FILE", "The configuration (" MFL_DEFAULT_CONFIG ")", 'c'},
            {"check", NULL, "Only validate it, with the rigs and keys that it names"},
            {0},
        },
    .run = run_serve,
};
