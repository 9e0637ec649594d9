#include "client/mflctl/commands.h"

const struct mfl_command_group live_commands = {
    "Running daemons and fleets",
    (const struct mfl_command *const[]){&status_command, &watch_command, &play_command, &set_pose_command,
                                        &relocalize_command, &use_map_command, &maps_command, &push_command,
                                        &pull_command, &reload_command, &record_command, &keygen_command, &hub_command,
                                        &top_command, &rollout_command, &collect_command, &fleet_heal_command, NULL},
};
