#include "client/mflctl/commands.h"

const struct mfl_command_group live_commands = {"Running daemons", (const struct mfl_command *const[]){NULL}};
