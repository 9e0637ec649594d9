/* Sorting the words of a command line into options and operands. */
#pragma once

#include "proto/base/cli.h"

/* Negative numbers and a lone "-" are operands. */
bool mfl_cli_is_option(const char *word);
/* The option that a word such as --db, --db=FILE or -oFILE names, or NULL. *attached is the value within it, if any. */
const struct mfl_option *mfl_cli_option(const struct mfl_command *command, const char *word, const char **attached);

/* Reads argv for args->command. Release args with mfl_args_free, also after a failure. */
int mfl_args_parse(struct mfl_args *args, char **argv, struct mfl_err *err);
void mfl_args_free(struct mfl_args *args);
