#include "client/mflctl/commands.h"

#include "client/mflctl/sim/commands.h"

const struct mfl_command_group sim_commands = {"Simulation",
                                               (const struct mfl_command *const[]){&demo_command, &sim_command, NULL}};
