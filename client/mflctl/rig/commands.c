#include "client/mflctl/commands.h"

const struct mfl_command_group rig_commands = {"Sensors", (const struct mfl_command *const[]){NULL}};
