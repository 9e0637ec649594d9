/* The parts of the reader of tables, from a cell up. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/base/error.h"
#include "proto/file/lines.h"
#include "proto/file/table.h"

/* One line of a table, cut into cells. */

#define MFL_MAX_COLUMNS 1024

/* In the order in which they are tried. A space stands for any run of blanks. */
#define MFL_SEPARATORS "\t;,| "

struct mfl_cells {
    size_t count;  /* MFL_MAX_COLUMNS + 1 stands for any number above the limit. */
    size_t filled; /* Up to the last that is not empty. */
    char *items[MFL_MAX_COLUMNS + 1];
};

/* Cuts text in place, and takes blanks and quotes off each cell. */
void mfl_cells_split(char *text, char separator, struct mfl_cells *out);
/* Whether text ends within a quoted cell, so that the row goes on in the next line. */
bool mfl_cells_quote_open(const char *text, char separator);
/* What follows the mark that makes a line a comment, or NULL if it is none. */
const char *mfl_comment_text(const char *line);

/* Whether a cell is one of the ways to write "no value": empty, NaN, n/a and the like. */
bool mfl_cell_is_missing(const char *cell);
/* All of a cell as a number, times ten to the `shift`, with either decimal mark. */
bool mfl_cell_number(const char *cell, int shift, double *out);
/* A number, a time, or a word for "no value". */
bool mfl_cell_is_value(const char *cell);
/* Whether a cell that is no number looks like "1,234.5" or "1 234". */
bool mfl_cell_is_grouped(const char *cell);

/* The ways in which files write time. */

/* An ISO 8601 date and time as seconds since 1970. With no zone it is UTC. */
bool mfl_time_from_iso(const char *text, double *t_s);

/* A time of day at the start of text, such as 14:03:00.007, as seconds since midnight. Returns its end, or NULL. */
const char *mfl_time_of_day(const char *text, double *t_s);

/* From a file's first times, finds the power of ten that makes seconds of them. Returns 0, 1 where seconds are only
 * the likeliest reading, or -EINVAL where none is; err then tells why. Overwrites the times. */
int mfl_time_find_unit(double *times, size_t count, int *shift, struct mfl_err *err);

/* Whether a file's very last cell was cut short. Only the way in which the rows above wrote theirs can tell. */

/* All zero before the first row. */
struct mfl_tail {
    size_t rows;
    bool has_numbers, has_fractions;
    size_t fewest_digits, most_digits;
};

enum mfl_tail_verdict { MFL_TAIL_WHOLE, MFL_TAIL_DOUBTFUL, MFL_TAIL_CUT };

/* Takes the last cell of a row that has its line ending. */
void mfl_tail_learn(struct mfl_tail *tail, const char *cell);
enum mfl_tail_verdict mfl_tail_judge(const struct mfl_tail *tail, const char *cell, bool is_time);

/* Finding the columns that a caller wants among the names in a header. */

struct mfl_column {
    size_t cell;   /* Where it stands in a row, or MFL_NO_CELL. */
    bool twice;    /* Another name in the header fits it as well. */
    char unit[24]; /* As the header gives it, or "". */
};

/* Fills one column per name of the format, and returns how many of the required ones it found. Changes the cells. */
size_t mfl_header_match(struct mfl_cells *header, const struct mfl_table_format *format, struct mfl_column *columns);
/* Cuts "[mm]" or "(mm)" off a cell, and returns what it held. */
const char *mfl_header_cut_unit(char *cell);
/* Takes the row below a header as its units, if that is what it holds. */
bool mfl_header_take_units(struct mfl_cells *row, const struct mfl_table_format *format, struct mfl_column *columns);

/* For "%.*s": a column's first name. */
#define MFL_COLUMN_NAME(format, column) (int)strcspn((format)->names[column], "|"), (format)->names[column]

/* Working out from a file's first lines where its table starts and how it is written. */

/* Copies of a file's first lines, without the blank ones. */
struct mfl_first_lines {
    struct mfl_line *items;
    size_t count, capacity;
};

struct mfl_layout {
    const struct mfl_line *header; /* In the head; NULL if there is none. */
    size_t first_row;              /* An index into the head. */
    char separator;
    size_t least_cells, most_cells; /* They differ where the header ends in cells with no name. */
    int time_shift;                 /* The power of ten that makes seconds of the time column. */
    struct mfl_column *columns;     /* One per name of the format. The caller provides them. */
};

int mfl_layout_find(const char *path, const struct mfl_first_lines *head, const struct mfl_table_format *format,
                    struct mfl_layout *layout, struct mfl_err *err);
/* The same for a table whose columns are not known beforehand. Fills all of the layout but its columns and time. */
int mfl_layout_find_foreign(const char *path, const struct mfl_first_lines *head, struct mfl_layout *layout,
                            struct mfl_headings *headings, struct mfl_err *err);
/* Sets time_shift, once column 0 is the time. */
int mfl_layout_find_time_unit(const char *path, const struct mfl_first_lines *head, struct mfl_layout *layout,
                              struct mfl_err *err);

/* Splits a copy of a line, or of a comment's text, since a header may stand in one. */
struct mfl_cells *mfl_layout_split(const char *line, char separator, char *copy, struct mfl_cells *out);

/* What boards print and serial monitors save, turned into rows of a table. */

/* Moves a stamp such as "14:03:00.007 -> " or "[2024-05-01 14:03:00.007] " from the text to stamp_s. */
void mfl_line_take_stamp(struct mfl_line *line);

/* If the lines are mostly like "X: 1.5 Y: 2 Z: 3 uT", returns the header that their labels make, to free; or NULL.
 * Of several kinds of line, it is that of the magnetometer, or else the commonest. */
char *mfl_labels_find(const struct mfl_first_lines *head);
/* Leaves the values of a line with those labels, parted by tabs, and of any other line nothing that is a row. */
void mfl_line_drop_labels(struct mfl_line *line, const char *labels);
