/* mflctl web: the fleet in a browser, and in Prometheus. */
#include <malloc.h>
#include <poll.h>
#include <sys/resource.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/web/routes.h"
#include "proto/base/interrupt.h"

/* Messages are taken in batches: waking for each would cost more than all else together. */
#define BATCH_MS 25

static void prepare_process(void)
{
    /* A fleet file takes a few descriptors for each daemon. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    /* Or each connection's thread would keep what it once needed. */
    mallopt(M_ARENA_MAX, 4);
    signal(SIGPIPE, SIG_IGN);
    mfl_interrupt_catch();
}

static int run(const struct mfl_args *args, struct mfl_err *err)
{
    prepare_process();
    struct console console = {fleet_create(), .live_lock = PTHREAD_MUTEX_INITIALIZER};
    struct server *server = NULL;
    int status = routes_load_assets(&console, err);
    if (status == 0)
        status = daemons_open(&console.daemons, args, console.fleet, err);
    if (status == 0)
        status = atlas_open(args, &console.daemons, console.fleet, &console.atlas, err);
    if (status == 0)
        status = server_start(args, routes_answer, &console, &server, err);
    while (status == 0 && !mfl_interrupted()) {
        daemons_drain(&console.daemons, console.fleet);
        server_sweep(server);
        poll(NULL, 0, BATCH_MS);
    }
    server_stop(server);
    atlas_close(console.atlas);
    daemons_close(&console.daemons);
    routes_release(&console);
    fleet_destroy(console.fleet);
    return status;
}

static const struct mfl_command web_command = {
    .name = "web",
    .summary = "Serve the fleet to browsers and to Prometheus",
    .details = "Shows the robots of a daemon, a hub or a fleet file on their map, and offers /metrics. It is read-only "
               "without --token-file. Listening beyond loopback takes TLS and a token, or else --insecure. It runs "
               "until it is stopped, and logs each command.",
    .example = "mflctl web -c /etc/mfld/mfld.conf --plan hall.yaml",
    .options =
        (const struct mfl_option[]){
            CONFIG_OPTION,
            {"publish", "ENDPOINT", "Where a daemon or hub publishes (default: " MFL_DEFAULT_PUBLISH ")"},
            {"control", "ENDPOINT", "With --publish: where to send commands and ask for maps"},
            {"fleet", "FILE", "Show the robots of this fleet file"},
            {"db", "FILE", "Take maps from this database, before asking a daemon"},
            {"rig", "FILE", "Show the accuracy that this rig can expect (default: the configuration's first)"},
            {"plan", "[MAP[:STOREY]=]FILE", "Lay this floor plan, nav2's YAML file, under the map", .repeatable = true},
            {"listen", "HOST:PORT", "Where to serve; port 0 takes a free one (default: " WEB_DEFAULT_LISTEN ")"},
            {"host", "NAME", "Also answer to this host name", .repeatable = true},
            {"token-file", "FILE", "Take commands from those who have the token in this file"},
            {"viewer-token-file", "FILE", "Show nothing without this token or the operator's"},
            {"tls-cert", "FILE", "Serve HTTPS with this certificate chain, in PEM"},
            {"tls-key", "FILE", "Its private key"},
            KEY_OPTIONS,
            {0},
        },
    .run = run,
};

const struct mfl_command_group web_commands = {"The console", (const struct mfl_command *const[]){&web_command, NULL}};
