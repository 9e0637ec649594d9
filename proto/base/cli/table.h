/* Walking a program's tables of commands. */
#pragma once

#include <string.h>

#include "proto/base/cli.h"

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
