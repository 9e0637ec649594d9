/* What --json prints. */
#pragma once

#include <jansson.h>
#include <math.h>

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
