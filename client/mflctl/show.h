/* What mflctl prints. */
#pragma once

#include <jansson.h>
#include <math.h>

#include "proto/base/memory.h"

/* Lines on stdout that hold other people's text. */

/* Escapes the whole line, and ends it. */
__attribute__((format(printf, 1, 2))) void show_line(const char *format, ...);
/* For a stream of JSON values. */
void show_json_line(const json_t *value);

/* What --json prints. */

/* clang-format off */
#define JSON_OPTION {"json", NULL, "Print JSON"}
/* clang-format on */

/* In ASCII, so that no text in it can steer a terminal. */
static inline void print_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
    putchar('\n');
}

/* JSON has no NaN, so what is unknown is null. */
static inline json_t *json_known(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

/* Members of a JSON object, for display: "" or NaN where one is absent or of another type. */

const char *json_text_at(const json_t *object, const char *key);
double json_number_at(const json_t *object, const char *key);

/* A table on stdout, each column as wide as its widest cell. */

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
