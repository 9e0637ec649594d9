#include "client/mflctl/bag/commands.h"

#include "client/mflctl/commands.h"

const struct mfl_command_group bag_commands = {
    "Recordings", (const struct mfl_command *const[]){&import_command, &export_command, NULL}};
