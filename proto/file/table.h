/* Rows and columns in a text file, as a stream. The reader finds the header below any title, the separator (comma,
 * semicolon, tab, bar or blanks) and the decimal mark, and skips blank rows and comments. Errors name path and line. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "proto/base/error.h"
#include "proto/file/lines.h"
#include "proto/file/units.h"

#define MFL_TIME_COLUMN "t|time|timestamp|stamp"
#define MFL_NO_CELL SIZE_MAX

struct mfl_table;

/* What the caller wants of a file. Below, a column is an index into `names`, wherever it stands in the file. */
struct mfl_table_format {
    const char *const *names; /* Matched whatever their case. "t|time" accepts either. */
    size_t count;
    size_t required;         /* The first so many must be there. */
    bool header_optional;    /* Without a header, a row holds just the required columns, in order. */
    bool timed;              /* Column 0 is the time. */
    bool capture;            /* A board printed it: lines that are not rows of numbers are skipped, with a warning. */
    const size_t *cells;     /* Optional, for a capture: where each column stands, from 0, whatever a header says. */
    const char *imported_as; /* Optional: what to suggest as the output of mflctl import, for another layout. */
};

/* A column of another tool's table. */
struct mfl_heading {
    char name[256], unit[24]; /* Either may be empty. */
    double first, last;       /* In the first rows; NaN if those hold no number. */
    bool falls;               /* Somewhere between these. */
};

struct mfl_headings {
    struct mfl_heading *items;
    size_t count;
    char separator;
    bool surely_named; /* The names are not the words of a title or a comment. */
    bool stamped;      /* A serial monitor put its time in front of the rows. */
};

/* From "name" or "name [unit]". Changes the text. */
void mfl_heading_set(struct mfl_heading *heading, char *text);

/* Borrows the names and cells. */
int mfl_table_open(const char *path, const struct mfl_table_format *format, struct mfl_table **out,
                   struct mfl_err *err);
/* For another tool's table, which may also be labelled values or a serial monitor's record. The headings belong to the
 * table, and the caller may change them before it chooses its columns. */
int mfl_table_open_foreign(const char *path, struct mfl_byte_stream stream, struct mfl_table **out,
                           struct mfl_headings **headings, struct mfl_err *err);
/* Column i is then the heading cells[i], or absent. Column 0 is the time, for which a monitor's stamps stand in. Those
 * from `numbers` on hold text. */
int mfl_table_choose(struct mfl_table *table, const size_t *cells, size_t numbers, size_t count, struct mfl_err *err);
void mfl_table_close(struct mfl_table **table); /* Clears *table; harmless if already NULL. */
bool mfl_table_has(const struct mfl_table *table, size_t column);
/* Where the header gives these columns a unit, as in "x [mm]", has them converted to the unit of this size. */
int mfl_table_want_unit(struct mfl_table *table, size_t first, size_t count, enum mfl_quantity quantity, double size,
                        struct mfl_err *err);
/* Returns 1 on a row, 0 at the end, or a negative errno. A last line that was cut off is left out, with a warning. */
int mfl_table_next(struct mfl_table *table, struct mfl_err *err);

size_t mfl_table_line(const struct mfl_table *table); /* Of the current row, from 1. */
/* "" for an empty cell or an absent column. */
const char *mfl_table_text(const struct mfl_table *table, size_t column);
/* Reads `count` columns from `first` on. What is empty, absent, NaN or infinite gives NaN. */
int mfl_table_numbers(struct mfl_table *table, size_t first, size_t count, double *out, struct mfl_err *err);
/* Of a timed table: from seconds, a smaller unit, ISO 8601 or the time of day. It must be there. */
int mfl_table_time(struct mfl_table *table, double *t_s, struct mfl_err *err);
/* Sets "PATH:LINE: cause" for the current row and returns -EINVAL. */
__attribute__((format(printf, 3, 4))) int mfl_table_fail(const struct mfl_table *table, struct mfl_err *err,
                                                         const char *format, ...);
