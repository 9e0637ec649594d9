#include "client/mflctl/commands.h"

#include "client/mflctl/rig/commands.h"

const struct mfl_command_group rig_commands = {
    "Sensors", (const struct mfl_command *const[]){&calibrate_command, &doctor_command, NULL}};
