/* One line of a table, cut into cells. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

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
