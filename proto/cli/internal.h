/* What the files of this folder share. */
#pragma once

#include <string.h>

#include "proto/cli/cli.h"

/* Walking a program's tables of commands. */

/* The program's commands in turn, then NULL. */
static inline const struct mfl_command *command_at(const struct mfl_program *program, size_t index)
{
    for (const struct mfl_command_group *const *group = program->groups; *group; group++)
        for (const struct mfl_command *const *command = (*group)->commands; *command; command++)
            if (index-- == 0)
                return *command;
    return NULL;
}

/* Whether the command is one of several that start with the same word, as "map build" is of "map". */
static inline bool in_family(const struct mfl_command *command, const char *word)
{
    size_t length = strlen(word);
    return strncmp(command->name, word, length) == 0 && command->name[length] == ' ';
}

#define FOR_EACH_OPTION(option, command)                                                                               \
    for (const struct mfl_option *(option) = (command)->options; (option) && (option)->name; (option)++)

/* Sorting the words of a command line into options and operands. */

/* Negative numbers and a lone "-" are operands. */
bool mfl_cli_is_option(const char *word);
/* The option that a word such as --db, --db=FILE or -oFILE names, or NULL. *attached is the value within it, if any. */
const struct mfl_option *mfl_cli_option(const struct mfl_command *command, const char *word, const char **attached);

/* Reads argv for args->command. Release args with mfl_args_free, also after a failure. */
int mfl_args_parse(struct mfl_args *args, char **argv, struct mfl_err *err);
void mfl_args_free(struct mfl_args *args);

/* What --help prints. */

/* Lists the commands that start with the word `family`, or all of them if it is NULL. */
void mfl_help_overview(const struct mfl_program *program, const char *family);
void mfl_help_command(const struct mfl_program *program, const struct mfl_command *command);

/* "mflctl map sample NAME PLACES.csv --db FILE [OPTIONS]". The caller frees it. */
char *mfl_help_synopsis(const struct mfl_program *program, const struct mfl_command *command);
/* "-o, --output FILE". The caller frees it. */
char *mfl_help_option_label(const struct mfl_option *option);

/* A program's commands in the forms that the manual and shell completion are made from. */

/* --help=markdown: a section for each group and each command. */
void mfl_reference_markdown(const struct mfl_program *program);
/* --help=words: a line for each command, with a colon and its options. Those that take a value end in '='. */
void mfl_reference_words(const struct mfl_program *program);
