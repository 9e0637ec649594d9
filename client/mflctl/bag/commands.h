#pragma once

#include "proto/base/cli.h"

extern const struct mfl_command import_command, export_command;

/* Refuses an -o that would replace one of the files to be read. */
int check_output_is_no_operand(const struct mfl_args *args, struct mfl_err *err);
