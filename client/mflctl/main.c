#include "client/mflctl/commands.h"

int main(int argc, char **argv)
{
    static const struct mfl_command_group *const groups[] = {
        &bag_commands, &rig_commands,  &survey_commands, &map_commands, &live_commands,
        &web_commands, &eval_commands, &sim_commands,    NULL,
    };
    static const struct mfl_program mflctl = {"mflctl", "Make magnetic maps and operate mfld", groups};
    return mfl_cli_main(&mflctl, argc, argv);
}
