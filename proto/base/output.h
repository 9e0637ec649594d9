/* An output file that appears whole or not at all, so a failure never costs the user the file that was there.
 * What a slip in its name may cost is the matter of guard.h. */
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
