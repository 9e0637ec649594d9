#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command import_command, export_command;
