#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command keygen_command, maps_command, play_command, pull_command, push_command, record_command,
    reload_command, relocalize_command, set_pose_command, status_command, use_map_command, watch_command;
/* In fleet/. */
extern const struct mfl_command collect_command, fleet_heal_command, hub_command, rollout_command, top_command;
