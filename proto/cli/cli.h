/* Command lines. One table drives dispatch, checking, help, the man page and completion. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/base/error.h"

/* An option named "output", "plot" or "...-out" names a file to write, under the rule in file/output.h. */
struct mfl_option {
    const char *name;  /* Without the dashes. */
    const char *value; /* What help calls its value, or NULL for a switch. */
    const char *help;
    char letter; /* The short form, if any. */
    bool required, repeatable;
    const char *extensions; /* Of the formats that an output can have, as in ".csv .tum". */
};

struct mfl_args {
    const struct mfl_command *command;
    size_t operand_count, option_count;
    const char **operands;
    struct mfl_given_option *options;
};

struct mfl_command {
    const char *name;     /* One or two words, such as "map build"; "" runs when no command is named. */
    const char *operands; /* As help shows them. */
    size_t min_operands, max_operands;
    const char *summary;
    const char *details; /* Optional. */
    const char *example;
    const struct mfl_option *options; /* Ends with {0}; may be NULL. */
    /* Returns 0, a negative errno with its cause in err, or 1 for a failure that it has already shown. */
    int (*run)(const struct mfl_args *args, struct mfl_err *err);
};

struct mfl_command_group {
    const char *title;
    const struct mfl_command *const *commands; /* Ends with NULL. */
};

struct mfl_program {
    const char *name, *summary;
    const struct mfl_command_group *const *groups; /* Ends with NULL. */
};

/* Runs the command that argv names, shows its error, and returns the exit status: 0, 1, or 2 for wrong usage.
 * With --json, a failure that has printed nothing on stdout is also given there.
 * Options may stand anywhere, also before the command's name. */
int mfl_cli_main(const struct mfl_program *program, int argc, char **argv);

/* The option's value, "" for a switch that was given, or NULL. */
const char *mfl_arg(const struct mfl_args *args, const char *name);
/* The values of a repeatable option in turn, then NULL. */
const char *mfl_arg_nth(const struct mfl_args *args, const char *name, size_t index);
/* These leave *inout alone when the option is absent, and fail with -MFL_EUSAGE outside [min, max]. */
int mfl_arg_number(const struct mfl_args *args, const char *name, double min, double max, double *inout,
                   struct mfl_err *err);
int mfl_arg_integer(const struct mfl_args *args, const char *name, long min, long max, long *inout,
                    struct mfl_err *err);
