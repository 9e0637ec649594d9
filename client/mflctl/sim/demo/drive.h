/* Plays run1.csv through a real mfld on sockets of its own. All files are in the working folder. */
#pragma once

#include "proto/file/trajectory.h"

#define DEMO_POSES "poses.csv"

/* Shows the poses beside the truth as they come, and leaves them in DEMO_POSES. speed is that of mflctl play. */
int demo_drive(const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err);
