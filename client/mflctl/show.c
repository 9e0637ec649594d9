#include "client/mflctl/show.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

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

const char *json_text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

double json_number_at(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

#define GAP 2

void columns_add(struct columns *table, const char *format, ...)
{
    char text[2048], shown[sizeof text];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    *MFL_PUSH(&table->cells) = mfl_strdup(*text ? mfl_escape(shown, sizeof shown, text) : "-");
}

void columns_add_all(struct columns *table, const char *cells)
{
    do {
        size_t length = strcspn(cells, "\t");
        columns_add(table, "%.*s", (int)length, cells);
        cells += length;
    } while (*cells++);
}

void columns_add_number(struct columns *table, int decimals, double number)
{
    if (isnan(number))
        columns_add(table, "-");
    else
        columns_add(table, "%.*f", decimals, number);
}

static bool starts_character(char byte)
{
    return (byte & 0xc0) != 0x80;
}

static size_t characters_in(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += starts_character(*text);
    return count;
}

static void print_row(const struct columns *table, char *const *cells, const size_t *widths)
{
    size_t printed = 0, left = 0, limit = table->max_width ? table->max_width : (size_t)-1;
    for (size_t i = 0; table->alignment[i]; left += widths[i++] + GAP) {
        size_t start = left + (table->alignment[i] == 'r' ? widths[i] - characters_in(cells[i]) : 0);
        for (; printed < start && printed < limit; printed++)
            putchar(' ');
        for (const char *at = cells[i]; *at && (printed += starts_character(*at)) <= limit; at++)
            putchar(*at);
    }
    putchar('\n');
}

void columns_print(struct columns *table)
{
    size_t count = strlen(table->alignment), *widths = mfl_alloc(count, sizeof *widths);
    for (size_t i = 0; i < table->cells.count; i++)
        widths[i % count] = MFL_MAX(widths[i % count], characters_in(table->cells.items[i]));
    for (size_t i = 0; i + count <= table->cells.count; i += count)
        print_row(table, table->cells.items + i, widths);
    for (size_t i = 0; i < table->cells.count; i++)
        free(table->cells.items[i]);
    free(table->cells.items);
    free(widths);
    *table = (struct columns){0};
}
