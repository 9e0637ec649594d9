#include "client/mflctl/map/commands.h"

#include "client/mflctl/commands.h"

static const struct mfl_command *const commands[] = {
    &map_list_command,
    &map_show_command,
    &map_render_command,
    &map_diff_command,
    &map_sample_command,
    &map_activate_command,
    &map_remove_command,
    &map_export_command,
    &map_import_command,
    &map_verify_command,
    NULL,
};

const struct mfl_command_group map_commands = {"Maps", commands};
