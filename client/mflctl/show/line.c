#include "client/mflctl/show/line.h"

#include <stdarg.h>

#include "proto/base/text.h"

void show_line(const char *format, ...)
{
    char text[8192];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    mfl_print_escaped(stdout, text);
    putchar('\n');
}

void show_json_line(const json_t *value)
{
    json_dumpf(value, stdout, JSON_ENSURE_ASCII);
    putchar('\n');
}
