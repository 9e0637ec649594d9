/* Finding the columns that a caller wants among the names in a header. */
#pragma once

#include "proto/file/table.h"
#include "proto/file/table/cells.h"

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
