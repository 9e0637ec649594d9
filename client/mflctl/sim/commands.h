#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command demo_command, sim_command;
