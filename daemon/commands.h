/* mfld's two ways of running an estimator: live, and from a file. */
#pragma once

#include "proto/cli/cli.h"

extern const struct mfl_command serve_command, replay_command;
