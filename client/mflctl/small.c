/* The mflctl of a robot's package: only the commands that talk to a daemon, and so neither cairo nor LAPACK. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/mflctl/commands.h"
#include "proto/base/memory.h"

#define THE_REST "the package mfld-tools adds those for maps, recordings, calibration, simulation and the console"

/* The whole program lies beside this one if it is installed at all. Returns only if it is not, or cannot run. */
static void hand_over(char **argv)
{
    char *self = realpath("/proc/self/exe", NULL);
    if (!self)
        return;
    char *whole = mfl_format("%s.full", self);
    execv(whole, argv);
    if (errno != ENOENT)
        mfl_warn("cannot run %s: %s", whole, strerror(errno));
    free(whole);
    free(self);
}

int main(int argc, char **argv)
{
    static const struct mfl_command *const checks[] = {&doctor_command, NULL};
    static const struct mfl_command_group sensors = {"Sensors", checks};
    static const struct mfl_command_group *const groups[] = {&sensors, &live_commands, NULL};
    static const struct mfl_program mflctl = {"mflctl", "Operate mfld. These are a robot's commands; " THE_REST,
                                              groups};
    hand_over(argv);
    int status = mfl_cli_main(&mflctl, argc, argv);
    if (status == 2)
        fputs("Only a robot's commands are installed; " THE_REST ".\n", stderr);
    return status;
}
