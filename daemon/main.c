#include "daemon/commands.h"

int main(int argc, char **argv)
{
    static const struct mfl_command *const commands[] = {&serve_command, &replay_command, NULL};
    static const struct mfl_command_group group = {"Commands", commands};
    static const struct mfl_command_group *const groups[] = {&group, NULL};
    static const struct mfl_program mfld = {"mfld", "Tell robots where they are from the magnetic field", groups};
    return mfl_cli_main(&mfld, argc, argv);
}
