/* Each folder of mflctl offers one group of commands. */
#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command_group bag_commands, eval_commands, live_commands, map_commands, rig_commands,
    sim_commands, survey_commands, web_commands;
