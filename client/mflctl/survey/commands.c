#include "client/mflctl/commands.h"

const struct mfl_command_group survey_commands = {"Surveys", (const struct mfl_command *const[]){NULL}};
