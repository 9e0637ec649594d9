/* A table on stdout, each column as wide as its widest cell. */
#pragma once

#include "proto/base/memory.h"

struct columns {
    const char *alignment; /* A letter per column: l or r. */
    size_t max_width;      /* Lines are cut here, unless it is 0. */
    MFL_ARRAY(char *) cells;
};

/* The next cells, row by row and parted by tabs; for headings and other fixed text. */
void columns_add_all(struct columns *table, const char *cells);
/* The next cell. Its text is escaped, and shows as "-" if empty. */
__attribute__((format(printf, 2, 3))) void columns_add(struct columns *table, const char *format, ...);
/* NaN shows as "-". */
void columns_add_number(struct columns *table, int decimals, double number);
/* Prints the table and releases it. */
void columns_print(struct columns *table);
