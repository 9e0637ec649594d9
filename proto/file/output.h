/* An output file that appears whole or not at all, so a failure never costs the user the file that was there. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "proto/base/error.h"

struct mfl_output {
    FILE *stream;
    char *path;
    bool is_partial;    /* The stream is a file that has yet to take its place, */
    char *partial_path; /* and this is its name, if it has one. */
    bool old_is_spare;  /* Set by a caller that knows the file being replaced to hold nothing of its own. */
};

/* "-" is stdout. That, pipes and devices are written directly. */
int mfl_output_open(struct mfl_output *output, const char *path, struct mfl_err *err);
/* The same for a library that writes to partial_path itself. */
int mfl_output_open_named(struct mfl_output *output, const char *path, struct mfl_err *err);
/* Syncs the file, or reports any write that failed. For several that go together. */
int mfl_output_flush(struct mfl_output *output, struct mfl_err *err);
/* Flushes the file and puts it in place. Releases the output either way. */
int mfl_output_commit(struct mfl_output *output, struct mfl_err *err);
/* Harmless on an output that is all zero or already released. */
void mfl_output_discard(struct mfl_output *output);

/* Whether both paths lead to one file that exists, as when an output would replace an input. */
bool mfl_same_file(const char *a, const char *b);

/* One rule for every command whose options name files to write: a slip in a name costs nothing.
 *
 * An output is refused if it is an input, another output or a database, or has the extension of another format. Any
 * other file that it replaces is kept as NAME.~N~, unless that is an earlier result of the same kind. The command
 * line's dispatch, the readers and mfl_output_commit apply the rule, so a command has nothing to do for it. */

/* Either may be NULL. */
struct mfl_guard {
    const char *database;
    const char *edited_rig; /* An input that a calibration may go into, since the rest of that file stays. */
};

/* Every string is borrowed until the end. A refusal is -MFL_EUSAGE. */
void mfl_guard_begin(struct mfl_guard command);
void mfl_guard_end(void);
/* `extensions` are those of the formats that the option can write, as in ".csv .tum", or NULL. */
int mfl_guard_output(const char *option, const char *path, const char *extensions, struct mfl_err *err);
/* For a reader that has opened a user's file. */
int mfl_guard_input(int fd, const char *path, struct mfl_err *err);
/* Before the file at path gives way to the one open as new_fd. *kept_path is its new name, to free, or NULL. */
int mfl_guard_keep_old(const char *path, int new_fd, char **kept_path, struct mfl_err *err);
