/* Working out from a file's first lines where its table starts and how it is written. */
#pragma once

#include "proto/file/lines.h"
#include "proto/file/table/header.h"

/* Copies of a file's first lines, without the blank ones. */
struct mfl_head {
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

int mfl_layout_find(const char *path, const struct mfl_head *head, const struct mfl_table_format *format,
                    struct mfl_layout *layout, struct mfl_err *err);
/* The same for a table whose columns are not known beforehand. Fills all of the layout but its columns and time. */
int mfl_layout_find_foreign(const char *path, const struct mfl_head *head, struct mfl_layout *layout,
                            struct mfl_headings *headings, struct mfl_err *err);
/* Sets time_shift, once column 0 is the time. */
int mfl_layout_find_time_unit(const char *path, const struct mfl_head *head, struct mfl_layout *layout,
                              struct mfl_err *err);

/* Splits a copy of a line, or of a comment's text, since a header may stand in one. */
struct mfl_cells *mfl_layout_split(const char *line, char separator, char *copy, struct mfl_cells *out);
