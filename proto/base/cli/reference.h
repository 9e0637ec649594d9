/* A program's commands in the forms that the manual and shell completion are made from. */
#pragma once

#include "proto/base/cli.h"

/* --help=markdown: a section for each group and each command. */
void mfl_reference_markdown(const struct mfl_program *program);
/* --help=words: a line for each command, with a colon and its options. Those that take a value end in '='. */
void mfl_reference_words(const struct mfl_program *program);
