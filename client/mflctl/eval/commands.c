#include "client/mflctl/commands.h"

const struct mfl_command_group eval_commands = {"Results", (const struct mfl_command *const[]){NULL}};
