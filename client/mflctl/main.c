#include "client/mflctl/commands.h"

static const struct mfl_command_group bag_commands = {
    "Recordings", (const struct mfl_command *const[]){&import_command, &export_command, NULL}};
static const struct mfl_command_group rig_commands = {
    "Sensors", (const struct mfl_command *const[]){&calibrate_command, &doctor_command, NULL}};
static const struct mfl_command_group sim_commands = {
    "Simulation", (const struct mfl_command *const[]){&demo_command, &sim_command, NULL}};

int main(int argc, char **argv)
{
    static const struct mfl_command_group *const groups[] = {
        &bag_commands, &rig_commands,  &survey_commands, &map_commands, &live_commands,
        &web_commands, &eval_commands, &sim_commands,    NULL,
    };
    static const struct mfl_program mflctl = {"mflctl", "Make magnetic maps and operate mfld", groups};
    return mfl_cli_main(&mflctl, argc, argv);
}
