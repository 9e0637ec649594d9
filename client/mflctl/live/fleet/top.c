#include <sys/ioctl.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/live/robots.h"
#include "client/mflctl/show.h"
#include "proto/base/clock.h"
#include "proto/base/interrupt.h"

#define MAX_ROBOTS 16384
#define FIRST_TABLE_S 1.5 /* Long enough for every robot's status to come once. */
#define HOME_AND_CLEAR "\033[H\033[J"
#define LINES_AROUND_ROWS 5

struct top {
    struct remote remote;
    bool json, screen;
    long count; /* Tables to print, or 0 for no end. */
    double interval_s, silent_s;
    json_t *robots; /* By name: the last status, with `heard_s` on this machine's clock. */
};

static void take_status(struct top *top, const struct mfl_message *message)
{
    json_t *status;
    struct mfl_err ignored;
    if (json_object_size(top->robots) >= MAX_ROBOTS && !json_object_get(top->robots, message->robot))
        return;
    if (mfl_document_decode(message->payload, MFL_MAX_REQUEST_VALUES, &status, &ignored) < 0)
        return;
    json_object_set_new(status, "heard_s", json_real(mfl_monotonic_s()));
    json_object_set_new(top->robots, message->robot, status);
}

static void show_table(const struct top *top, const json_t *list)
{
    size_t count = json_array_size(list), shown = count, silent = 0, tracking = 0;
    struct columns table = robots_table();
    struct winsize window;
    if (top->screen && ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_row > LINES_AROUND_ROWS) {
        shown = MFL_MIN(count, (size_t)window.ws_row - LINES_AROUND_ROWS);
        table.max_width = window.ws_col;
    }
    for (size_t i = 0; i < count; i++) {
        const json_t *status = json_array_get(list, i);
        if (json_is_true(json_object_get(status, "silent")))
            silent++;
        else if (robot_is_tracking(status))
            tracking++;
        if (i < shown)
            robots_add(&table, status);
    }
    printf("%sRobots: %zu tracking, %zu not, %zu silent\n\n", top->screen ? HOME_AND_CLEAR : "", tracking,
           count - tracking - silent, silent);
    columns_print(&table);
    if (shown < count)
        printf("and %zu more\n", count - shown);
}

static void follow(struct top *top)
{
    double next_s = mfl_deadline_s(top->screen ? top->interval_s : fmax(top->interval_s, FIRST_TABLE_S));
    for (long shown = 0; !mfl_interrupted() && !ferror(stdout) && (!top->count || shown < top->count);) {
        struct mfl_message message;
        struct mfl_err ignored;
        if (mfl_link_next(&top->remote.link, fmin(mfl_time_left_s(next_s), MFL_INTERRUPT_CHECK_S), &message,
                          &ignored) == 0)
            take_status(top, &message);
        if (mfl_time_left_s(next_s) > 0)
            continue;
        json_t *list = robots_take_stock(top->robots, top->silent_s);
        if (top->json)
            show_json_line(list);
        else
            show_table(top, list);
        json_decref(list);
        fflush(stdout);
        next_s = mfl_deadline_s(top->interval_s);
        shown++;
    }
}

static int run_top(const struct mfl_args *args, struct mfl_err *err)
{
    struct top top = {.json = mfl_arg(args, "json"), .interval_s = 1, .silent_s = 3};
    top.screen = !top.json && isatty(STDOUT_FILENO) && !mfl_arg(args, "count");
    top.count = !top.screen;
    if (mfl_arg_integer(args, "count", 0, LONG_MAX, &top.count, err) < 0 ||
        mfl_arg_number(args, "interval", 0.05, 86400, &top.interval_s, err) < 0 ||
        mfl_arg_number(args, "silent-after", 0.05, 86400, &top.silent_s, err) < 0)
        return -MFL_EUSAGE;

    struct roster roster = {0};
    int status = roster_read(&roster, mfl_arg(args, "fleet"), NULL, err);
    if (status == 0 && (status = remote_open(&top.remote, MFL_LINK_BUS, args, err)) == 0) {
        top.robots = json_object();
        for (size_t i = 0; i < roster.count; i++)
            json_object_set_new(top.robots, roster.items[i].robot, json_object());
        mfl_socket_subscribe(&top.remote.link.socket, MFL_TOPIC_STATUS, NULL);
        mfl_interrupt_catch();
        follow(&top);
        json_decref(top.robots);
    }
    roster_free(&roster);
    return remote_finish(&top.remote, args, status, NULL, err);
}

const struct mfl_command top_command = {
    .name = "top",
    .summary = "Show a live table of all robots of a daemon or hub",
    .details =
        "Robots that need attention come first. On a terminal the table is redrawn until Ctrl-C; elsewhere it is "
        "printed once. With --json a table is one line: a list of statuses, each with `silent` and `age_s`.",
    .example = "mflctl top --publish ipc:///tmp/fleet --fleet fleet.conf",
    .options =
        (const struct mfl_option[]){
            {"fleet", "FILE", "Expect the robots of this fleet file, so that those never heard show too"},
            {"count", "N", "Print this many tables one below the other, or 0 for no end", 'n'},
            {"interval", "SECONDS", "Between tables (default: 1)"},
            {"silent-after", "SECONDS", "A robot with no status for this long is silent (default: 3)"},
            BUS_OPTIONS,
            {0},
        },
    .run = run_top,
};
