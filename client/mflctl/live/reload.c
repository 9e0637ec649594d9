#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"

static void show_reload(const json_t *reply)
{
    const json_t *waiting = json_object_get(reply, "restart_needed");
    show_line("The configuration is reloaded.");
    for (size_t i = 0; json_is_string(json_array_get(waiting, i)); i++)
        show_line("The change of %s needs a restart.", json_string_value(json_array_get(waiting, i)));
    const json_t *robots = json_object_get(reply, "waiting_for_map");
    for (size_t i = 0; json_is_string(json_array_get(robots, i)); i++)
        mfl_warn("the map of %s would not load; 'mflctl status' tells why",
                 json_string_value(json_array_get(robots, i)));
}

static int run_reload(const struct mfl_args *args, struct mfl_err *err)
{
    return remote_command(args, mfl_request_new("reload", NULL), show_reload, err);
}

const struct mfl_command reload_command = {
    .name = "reload",
    .summary = "Have the daemon read its configuration again",
    .details = "A faulty file is refused with its line, and the old settings stay in force.",
    .example = "mflctl reload",
    .options = (const struct mfl_option[]){CONTROL_OPTIONS, {0}},
    .run = run_reload,
};
