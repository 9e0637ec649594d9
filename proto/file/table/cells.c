#include "proto/file/table/internal.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/lines.h"
#include "proto/file/number.h"

/* The quote that closes a cell, given the character after the one that opens it, or else the text's end. */
static const char *closing_quote(const char *text)
{
    const char *quote = strchrnul(text, '"');
    while (quote[0] && quote[1] == '"')
        quote = strchrnul(quote + 2, '"');
    return quote;
}

/* Some blanks part nothing: those in "x [mm]" and in "2024-05-01 12:00:00". */
static bool blank_joins(const char *cell, const char *blank)
{
    if (blank[1] == '[' || blank[1] == '(')
        return true;
    return blank - cell == 10 && cell[4] == '-' && cell[7] == '-' && mfl_is_digit(blank[1]);
}

static const char *cell_start(const char *text, char separator)
{
    while (*text == ' ' || (*text == '\t' && separator != '\t'))
        text++;
    return text;
}

static const char *cell_end(const char *cell, char separator)
{
    const char *end = *cell == '"' ? closing_quote(cell + 1) : cell;
    if (separator == ' ')
        while (*end && (!mfl_is_blank(*end) || blank_joins(cell, end)))
            end++;
    else
        while (*end && *end != separator)
            end++;
    return end;
}

static char *unquote(char *cell, char *end)
{
    if (end - cell < 2 || end[-1] != *cell)
        return cell;
    end[-1] = '\0';
    return mfl_trim(cell + 1);
}

void mfl_cells_split(char *text, char separator, struct mfl_cells *out)
{
    size_t count = 0, filled = 0;
    for (bool more = true; more && count < COUNT(out->items);) {
        char *cell = (char *)cell_start(text, separator), *end = (char *)cell_end(cell, separator);
        more = *end != '\0';
        text = end + 1;
        while (end > cell && mfl_is_blank(end[-1]))
            end--;
        *end = '\0';
        if (*cell == '"' || *cell == '\'')
            cell = unquote(cell, end);
        out->items[count++] = cell;
        filled = *cell ? count : filled;
    }
    out->count = separator == ' ' ? filled : count;
    out->filled = filled;
}

bool mfl_cells_quote_open(const char *text, char separator)
{
    if (!strchr(text, '"'))
        return false;
    for (;; text++) {
        text = cell_start(text, separator);
        if (*text == '"' && !*closing_quote(text + 1))
            return true;
        text = cell_end(text, separator);
        if (!*text)
            return false;
    }
}

const char *mfl_comment_text(const char *line)
{
    line = cell_start(line, ' ');
    /* A spreadsheet's "#N/A" or "#DIV/0!" is a cell. */
    if (line[0] == '#' && (strncmp(line, "#N/A", 4) == 0 || line[1 + strspn(line + 1, "ADEFILMNRUV/0")] == '!'))
        return NULL;
    bool marked = line[0] == '#' || line[0] == '%' || line[0] == '`' || (line[0] == '/' && line[1] == '/');
    return marked ? line + strspn(line, "#%`/") : NULL;
}

bool mfl_cell_is_missing(const char *cell)
{
    static const char *const words[] = {"",    "nan",  "nan(ind)", "inf",  "infinity", "na",
                                        "n/a", "#n/a", "null",     "none", "ovf"};
    cell += *cell == '-' || *cell == '+';
    for (size_t i = 0; i < COUNT(words); i++)
        if (strcasecmp(cell, words[i]) == 0)
            return true;
    return false;
}

bool mfl_cell_number(const char *cell, int shift, double *out)
{
    const char *end = mfl_scan_number(cell, strchr(cell, ',') ? ',' : '.', shift, out);
    return end && !*end;
}

bool mfl_cell_is_value(const char *cell)
{
    double value;
    const char *after_clock = mfl_time_of_day(cell, &value);
    return mfl_cell_number(cell, 0, &value) || mfl_time_from_iso(cell, &value) || (after_clock && !*after_clock) ||
           (*cell && mfl_cell_is_missing(cell));
}

bool mfl_cell_is_grouped(const char *cell)
{
    cell += *cell == '-' || *cell == '+';
    size_t lead = strspn(cell, "0123456789");
    return lead >= 1 && lead <= 3 && !cell[strspn(cell, "0123456789., '")] && cell[lead] &&
           strspn(cell + lead + 1, "0123456789") == 3;
}
