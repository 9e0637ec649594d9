#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command calibrate_command, doctor_command;
