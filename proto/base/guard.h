/* One rule for every command whose options name files to write: a slip in a name costs nothing.
 *
 * An output is refused if it is an input, another output or a database, or has the extension of another format. Any
 * other file that it replaces is kept as NAME.~N~, unless that is an earlier result of the same kind. Dispatch, the
 * readers and mfl_output_commit apply the rule, so a command has nothing to do for it. */
#pragma once

#include "proto/base/cli.h"

/* Borrows args until the end. Both this and mfl_guard_input fail with -MFL_EUSAGE. */
int mfl_guard_begin(const struct mfl_args *args, struct mfl_err *err);
void mfl_guard_end(void);

/* For a reader that has opened a user's file. */
int mfl_guard_input(int fd, const char *path, struct mfl_err *err);
/* Before the file at path gives way to the one open as new_fd. *kept_path is its new name, to free, or NULL. */
int mfl_guard_keep_old(const char *path, int new_fd, char **kept_path, struct mfl_err *err);
