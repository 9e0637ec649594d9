#include "proto/file/table/internal.h"

#include <stdio.h>
#include <string.h>

#include "proto/file/lines.h"

/* "t" must win over "T", which may be a temperature, and both over "time". */
enum fit { FIT_NONE, FIT_WITH_UNIT, FIT_LOOSE, FIT_ANY_CASE, FIT_EXACT };

static bool is_punctuation(char c)
{
    return c == ' ' || c == '_' || c == '-' || c == '.';
}

/* What is left of text after a name, ignoring case and punctuation, so that "M0 X" is "m0_x"; or NULL. */
static const char *after_name(const char *text, const char *name)
{
    for (; *name && *name != '|'; name++) {
        if (is_punctuation(*name))
            continue;
        while (is_punctuation(*text))
            text++;
        if (mfl_lower(*text++) != mfl_lower(*name))
            return NULL;
    }
    return text;
}

/* A unit may follow the name, as in "t_ms". */
static enum fit fit_of(const char *text, const char *names, const char **unit)
{
    size_t size = strcspn(names, "|");
    if (strncasecmp(text, names, size) == 0 && !text[size])
        return strncmp(text, names, size) == 0 ? FIT_EXACT : FIT_ANY_CASE;
    for (const char *name = names;; name++) {
        const char *rest = after_name(text, name);
        if (rest && !*rest)
            return FIT_LOOSE;
        if (rest && (is_punctuation(*rest) || *rest == '/') && mfl_unit_find(rest + 1)) {
            *unit = rest + 1;
            return FIT_WITH_UNIT;
        }
        if (!(name = strchr(name, '|')))
            return FIT_NONE;
    }
}

const char *mfl_header_cut_unit(char *cell)
{
    char *open = strpbrk(cell, "[(");
    size_t size = strlen(cell);
    if (!open || cell[size - 1] != (*open == '[' ? ']' : ')'))
        return "";
    *open = cell[size - 1] = '\0';
    mfl_trim(cell);
    return mfl_trim(open + 1);
}

static struct mfl_column find_column(const struct mfl_cells *header, const char *const *units, const char *names,
                                     enum fit *best)
{
    struct mfl_column column = {.cell = MFL_NO_CELL};
    *best = FIT_NONE;
    for (size_t cell = 0; cell < header->filled; cell++) {
        const char *unit = units[cell];
        enum fit fit = fit_of(header->items[cell], names, &unit);
        if (fit > *best) {
            *best = fit;
            column = (struct mfl_column){.cell = cell};
            snprintf(column.unit, sizeof column.unit, "%s", unit);
        } else if (fit == *best && fit != FIT_NONE) {
            column.twice = true;
        }
    }
    return column;
}

size_t mfl_header_match(struct mfl_cells *header, const struct mfl_table_format *format, struct mfl_column *columns)
{
    const char *units[MFL_MAX_COLUMNS + 1];
    for (size_t cell = 0; cell < header->filled; cell++)
        units[cell] = mfl_header_cut_unit(header->items[cell]);
    /* Sensors m1 and m_1 fit each other's columns loosely. A cell goes to the name that fits it best. */
    struct {
        struct mfl_column *column;
        enum fit fit;
    } owners[MFL_MAX_COLUMNS + 1] = {0};
    for (size_t i = 0; i < format->count; i++) {
        enum fit fit;
        columns[i] = find_column(header, units, format->names[i], &fit);
        size_t cell = columns[i].cell;
        if (cell == MFL_NO_CELL)
            continue;
        struct mfl_column *loser = &columns[i];
        if (fit > owners[cell].fit) {
            loser = owners[cell].column;
            owners[cell].column = &columns[i];
            owners[cell].fit = fit;
        }
        if (loser)
            loser->cell = MFL_NO_CELL;
    }
    size_t found = 0;
    for (size_t i = 0; i < format->required; i++)
        found += columns[i].cell != MFL_NO_CELL;
    return found;
}

bool mfl_header_take_units(struct mfl_cells *row, const struct mfl_table_format *format, struct mfl_column *columns)
{
    const char *units[MFL_MAX_COLUMNS + 1];
    size_t known = 0;
    for (size_t cell = 0; cell < row->filled; cell++) {
        if (strpbrk(row->items[cell], "0123456789"))
            return false;
        const char *bracketed = mfl_header_cut_unit(row->items[cell]);
        units[cell] = *bracketed ? bracketed : row->items[cell];
        known += mfl_unit_find(units[cell]) || strcmp(units[cell], "-") == 0;
    }
    for (struct mfl_column *column = columns; known > 0 && column < columns + format->count; column++)
        if (column->cell < row->filled && !mfl_cell_is_missing(units[column->cell]))
            snprintf(column->unit, sizeof column->unit, "%s", units[column->cell]);
    return known > 0;
}
