/* The lines of a text file as UTF-8, however it was saved: with or without a byte-order mark, as UTF-8, UTF-16,
 * UTF-32 or Latin-1, ending in LF, CRLF or CR. Every reader of users' text starts here. Memory use is constant. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/base/error.h"

#define MFL_MAX_LINE_BYTES 65536

struct mfl_lines;

struct mfl_line {
    char *text; /* Without its ending. The caller may change it; it lasts until the next call. */
    size_t size;
    size_t number; /* From 1. */
    bool ended;    /* False where the file stops in mid-line. */
};

/* "-" is stdin. */
int mfl_lines_open(const char *path, struct mfl_lines **out, struct mfl_err *err);
/* Returns 1 and a line, 0 at the end, or a negative errno. */
int mfl_lines_next(struct mfl_lines *lines, struct mfl_line *out, struct mfl_err *err);
void mfl_lines_close(struct mfl_lines **lines); /* Clears *lines; harmless if already NULL. */
