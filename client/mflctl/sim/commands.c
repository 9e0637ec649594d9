#include "client/mflctl/commands.h"

const struct mfl_command_group sim_commands = {"Simulation", (const struct mfl_command *const[]){NULL}};
