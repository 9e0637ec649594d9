/* An output file that appears whole or not at all, so a failure never costs the user the file that was there. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "proto/base/error.h"

struct mfl_output {
    FILE *stream;
    char *path, *partial_path;
};

/* "-" is stdout. That, pipes and devices are written directly. */
int mfl_output_open(struct mfl_output *output, const char *path, struct mfl_err *err);
/* Reports any write that failed, or else syncs the file and puts it in place. Releases the output either way. */
int mfl_output_commit(struct mfl_output *output, struct mfl_err *err);
/* Harmless on an output that is all zero or already released. */
void mfl_output_discard(struct mfl_output *output);

/* Whether both paths lead to one file that exists, as when an output would replace an input. */
bool mfl_same_file(const char *a, const char *b);
