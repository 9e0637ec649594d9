/* What --help prints. */
#pragma once

#include "proto/base/cli.h"

/* Lists the commands that start with the word `family`, or all of them if it is NULL. */
void mfl_help_overview(const struct mfl_program *program, const char *family);
void mfl_help_command(const struct mfl_program *program, const struct mfl_command *command);

/* "mflctl map sample NAME PLACES.csv --db FILE [OPTIONS]". The caller frees it. */
char *mfl_help_synopsis(const struct mfl_program *program, const struct mfl_command *command);
/* "-o, --output FILE". The caller frees it. */
char *mfl_help_option_label(const struct mfl_option *option);
