/* mflctl's commands, by folder. */
#pragma once

#include "proto/cli/cli.h"

extern const struct mfl_command_group eval_commands, live_commands, map_commands, survey_commands, web_commands;

/* bag/, rig/ and sim/ */
extern const struct mfl_command import_command, export_command, calibrate_command, doctor_command, demo_command,
    sim_command;
/* live/ */
extern const struct mfl_command keygen_command, maps_command, play_command, pull_command, push_command, record_command,
    reload_command, relocalize_command, set_pose_command, status_command, use_map_command, watch_command;
/* live/fleet/ */
extern const struct mfl_command collect_command, fleet_heal_command, hub_command, rollout_command, top_command;
