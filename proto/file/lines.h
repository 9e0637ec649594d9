/* The lines of a text file, however it was saved: with or without a byte-order mark, ending in LF, CRLF or CR.
 * UTF-16 and UTF-32 become UTF-8; other bytes pass as they are. Every reader of users' text starts here. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/base/error.h"

#define MFL_MAX_LINE_BYTES 65536

struct mfl_lines;

struct mfl_line {
    char *text; /* The caller may change it; it lasts until the next call. */
    size_t size;
    size_t number;      /* From 1. */
    const char *ending; /* "" where the file stops in mid-line. */
    double stamp_s;     /* NaN, until a reader has taken a serial monitor's stamp off the text. */
};

struct mfl_byte_stream {
    void *context;
    /* Returns how many bytes it gave, 0 at the end, or a negative errno. */
    int (*read)(void *context, void *out, size_t size, struct mfl_err *err);
};

/* "-" is stdin. */
int mfl_lines_open(const char *path, struct mfl_lines **out, struct mfl_err *err);
/* For a file that is already open, or is being unpacked. The path is for messages. */
int mfl_lines_open_stream(const char *path, struct mfl_byte_stream stream, struct mfl_lines **out, struct mfl_err *err);
/* Returns 1 and a line, 0 at the end, or a negative errno. */
int mfl_lines_next(struct mfl_lines *lines, struct mfl_line *out, struct mfl_err *err);
void mfl_lines_close(struct mfl_lines **lines); /* Clears *lines; harmless if already NULL. */

/* Makes plain what editors and web pages put in unseen: no-break and zero-width spaces, the typeset minus, and
 * full-width brackets. */
void mfl_line_simplify(struct mfl_line *line);

static inline bool mfl_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool mfl_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* ASCII only, so that the locale has no say. */
static inline char mfl_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

/* Cuts blanks off the end, and returns the first character that is none. */
char *mfl_trim(char *text);
