#include "client/mflctl/commands.h"

const struct mfl_command_group map_commands = {"Maps", (const struct mfl_command *const[]){NULL}};
