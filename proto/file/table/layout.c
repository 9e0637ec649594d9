#include "proto/file/table/internal.h"

#include <limits.h>
#include <math.h>
#include <string.h>

#include "proto/base/memory.h"

struct search {
    const char *path;
    const struct mfl_first_lines *head;
    const struct mfl_table_format *format;
    struct mfl_layout *layout;
    struct mfl_cells cells;
    char text[MFL_MAX_LINE_BYTES + 1]; /* What the cells point into. */
};

/* A line taken as a header. */
struct candidate {
    size_t index, found;
    char separator;
};

static bool is_comment(const struct search *search, size_t index)
{
    return mfl_comment_text(search->head->items[index].text) != NULL;
}

/* Passes over a label such as "columns:". */
static const char *after_label(const char *comment)
{
    const char *end = comment + strspn(comment, " \t");
    while (mfl_lower(*end) >= 'a' && mfl_lower(*end) <= 'z')
        end++;
    return *end == ':' ? end + 1 : comment;
}

struct mfl_cells *mfl_layout_split(const char *line, char separator, char *copy, struct mfl_cells *out)
{
    const char *comment = mfl_comment_text(line), *text = comment ? after_label(comment) : line;
    mfl_cells_split(memcpy(copy, text, strlen(text) + 1), separator, out);
    return out;
}

static struct mfl_cells *split(struct search *search, size_t index, char separator)
{
    return mfl_layout_split(search->head->items[index].text, separator, search->text, &search->cells);
}

static size_t count_values(const struct mfl_cells *cells)
{
    size_t count = 0;
    for (size_t i = 0; i < cells->filled; i++)
        count += mfl_cell_is_value(cells->items[i]);
    return count;
}

/* Leaves the line split by the separator that makes most sense of it as a row. */
static char split_as_row(struct search *search, size_t index)
{
    char best = ',';
    long best_score = LONG_MIN;
    for (const char *separator = MFL_SEPARATORS; *separator; separator++) {
        const struct mfl_cells *cells = split(search, index, *separator);
        long score = 2 * (long)count_values(cells) - (long)cells->filled;
        if (cells->filled > 1 && score > best_score) {
            best_score = score;
            best = *separator;
        }
    }
    split(search, index, best);
    return best;
}

/* One spoilt cell must not make a title of the first row. */
static bool is_row(struct search *search, size_t index)
{
    if (is_comment(search, index))
        return false;
    split_as_row(search, index);
    size_t values = count_values(&search->cells);
    return values >= 2 && 2 * values > search->cells.filled;
}

static size_t match(struct search *search, size_t index, char separator)
{
    return mfl_header_match(split(search, index, separator), search->format, search->layout->columns);
}

/* The line above the first row that is most like the header, and of equals the last. A board's banner may look like
 * a row, so in a capture any line will do. */
static struct candidate find_header(struct search *search, size_t *first_row)
{
    struct candidate best = {0};
    for (*first_row = 0; *first_row < search->head->count; ++*first_row) {
        if (!search->format->capture && is_row(search, *first_row))
            break;
        for (const char *separator = MFL_SEPARATORS; *separator; separator++) {
            size_t found = match(search, *first_row, *separator);
            if (found > best.found || (found == best.found && best.index != *first_row))
                best = (struct candidate){*first_row, found, *separator};
        }
        if (best.found == search->format->required && !is_comment(search, best.index))
            break;
    }
    return best;
}

static int fail_at(const struct search *search, size_t index, struct mfl_err *err)
{
    return mfl_fail_within(err, -EINVAL, "%s:%zu", search->path, search->head->items[index].number);
}

static int fail_for_columns(struct search *search, struct candidate header, size_t first_row, struct mfl_err *err)
{
    const struct mfl_table_format *format = search->format;
    if (header.found == 0) {
        mfl_err_set(err, "found no header that names the columns, such as '%.*s' and '%.*s'",
                    MFL_COLUMN_NAME(format, 0), MFL_COLUMN_NAME(format, format->required - 1));
        return fail_at(search, MFL_MIN(first_row ? first_row - 1 : 0, search->head->count - 1), err);
    }
    match(search, header.index, header.separator);
    size_t column = 0;
    while (search->layout->columns[column].cell != MFL_NO_CELL)
        column++;
    mfl_err_set(err, "no column '%.*s' in the header '%.300s'", MFL_COLUMN_NAME(format, column),
                search->head->items[header.index].text);
    return fail_at(search, header.index, err);
}

static int lay_out_by_position(struct search *search, size_t width, size_t row, struct mfl_err *err)
{
    const struct mfl_table_format *format = search->format;
    struct mfl_layout *layout = search->layout;
    if (!format->cells && width != format->required) {
        mfl_err_set(err, "%zu columns where there should be %zu, '%.*s' to '%.*s'; other layouts need a header", width,
                    format->required, MFL_COLUMN_NAME(format, 0), MFL_COLUMN_NAME(format, format->required - 1));
        return fail_at(search, row, err);
    }
    for (size_t i = 0; i < format->count; i++)
        layout->columns[i] = (struct mfl_column){.cell = format->cells ? format->cells[i]
                                                         : i < width   ? i
                                                                       : MFL_NO_CELL};
    layout->least_cells = layout->most_cells = width;
    layout->first_row = format->capture ? 0 : row;
    return 0;
}

static bool holds_wanted_values(const struct mfl_cells *cells, const struct mfl_table_format *format)
{
    for (size_t i = 0; format->cells && i < format->count; i++)
        if (format->cells[i] >= cells->filled || !mfl_cell_is_value(cells->items[format->cells[i]]))
            return false;
    return format->cells || (cells->filled > 1 && count_values(cells) == cells->filled);
}

/* The rows of a capture have the separator and the width that most lines of numbers have. */
static int lay_out_capture(struct search *search, struct mfl_err *err)
{
    size_t most = 0, width = 0, row = 0;
    for (const char *separator = MFL_SEPARATORS; *separator; separator++) {
        struct {
            size_t lines, first;
        } widths[MFL_MAX_COLUMNS + 2] = {0};
        for (size_t i = 0; i < search->head->count; i++) {
            const struct mfl_cells *cells = split(search, i, *separator);
            if (is_comment(search, i) || !holds_wanted_values(cells, search->format))
                continue;
            if (widths[cells->filled].lines++ == 0)
                widths[cells->filled].first = i;
            if (widths[cells->filled].lines > most) {
                width = cells->filled;
                most = widths[width].lines;
                row = widths[width].first;
                search->layout->separator = *separator;
            }
        }
    }
    if (most == 0)
        return mfl_fail(err, -EINVAL, "%s: none of the first lines has numbers in %s", search->path,
                        search->format->cells ? "the chosen columns" : "every cell");
    return lay_out_by_position(search, width, row, err);
}

static int lay_out_without_header(struct search *search, struct candidate header, size_t row, struct mfl_err *err)
{
    const struct mfl_table_format *format = search->format;
    struct mfl_layout *layout = search->layout;
    if (format->capture && 2 * header.found < format->required)
        return lay_out_capture(search, err);
    if (!format->header_optional || row == search->head->count)
        return fail_for_columns(search, header, row, err);
    layout->separator = split_as_row(search, row);
    size_t width = search->cells.filled;
    /* What looks like a header with other names may mean another order, so it cannot pass for a title. */
    bool header_above = row > 0 && split(search, row - 1, layout->separator)->filled == width &&
                        (!is_comment(search, row - 1) || layout->separator != ' ');
    if (header_above || 2 * header.found >= format->required)
        return fail_for_columns(search, header, row, err);
    return lay_out_by_position(search, width, row, err);
}

/* A comment may have its own separator, and words around the names: "# columns: t, x, y, z". */
static void fit_comment_to_row(struct search *search, size_t row)
{
    struct mfl_layout *layout = search->layout;
    if (split(search, row, layout->separator)->count == layout->most_cells && is_row(search, row) &&
        split_as_row(search, row) == layout->separator)
        return;
    layout->separator = split_as_row(search, row);
    size_t named = 0, first = MFL_NO_CELL, last = 0;
    for (struct mfl_column *c = layout->columns; c < layout->columns + search->format->count; c++)
        if (c->cell != MFL_NO_CELL) {
            named++;
            first = MFL_MIN(first, c->cell);
            last = MFL_MAX(last, c->cell);
        }
    if (named != search->cells.filled || named != last - first + 1)
        return;
    for (struct mfl_column *c = layout->columns; c < layout->columns + search->format->count; c++)
        c->cell -= c->cell == MFL_NO_CELL ? 0 : first;
    layout->least_cells = layout->most_cells = named;
}

static int lay_out_with_header(struct search *search, struct candidate header, size_t row, struct mfl_err *err)
{
    const struct mfl_table_format *format = search->format;
    struct mfl_layout *layout = search->layout;
    match(search, header.index, header.separator);
    layout->header = &search->head->items[header.index];
    layout->first_row = header.index + 1;
    layout->separator = header.separator;
    layout->least_cells = search->cells.filled;
    layout->most_cells = search->cells.count;
    if (layout->most_cells > MFL_MAX_COLUMNS) {
        mfl_err_set(err, "more than the limit of %d columns", MFL_MAX_COLUMNS);
        return fail_at(search, header.index, err);
    }
    for (size_t i = 0; i < format->count; i++)
        if (layout->columns[i].cell != MFL_NO_CELL && layout->columns[i].twice) {
            mfl_err_set(err, "two columns could be '%.*s': rename or remove one", MFL_COLUMN_NAME(format, i));
            return fail_at(search, header.index, err);
        }
    if (layout->first_row < search->head->count &&
        mfl_header_take_units(split(search, layout->first_row, header.separator), format, layout->columns))
        layout->first_row++;
    if (is_comment(search, header.index) && row < search->head->count)
        fit_comment_to_row(search, row);
    return 0;
}

static int find_time_unit(struct search *search, struct mfl_err *err)
{
    struct mfl_layout *layout = search->layout;
    const struct mfl_column *column = &layout->columns[0];
    const struct mfl_unit *unit = mfl_unit_find(column->unit);
    if (unit && unit->quantity == MFL_TIME) {
        layout->time_shift = (int)lround(log10(unit->size));
        return 0;
    }
    double *times = mfl_alloc(search->head->count, sizeof *times);
    size_t count = 0;
    for (size_t i = layout->first_row; i < search->head->count; i++) {
        const struct mfl_cells *cells = split(search, i, layout->separator);
        if (!is_comment(search, i) && cells->count >= layout->least_cells && cells->filled <= layout->most_cells)
            count += mfl_cell_number(cells->items[column->cell], 0, &times[count]) && isfinite(times[count]);
    }
    int rc = mfl_time_find_unit(times, count, &layout->time_shift, err);
    free(times);
    if (rc < 0)
        return fail_at(search, layout->first_row, err);
    if (rc > 0)
        mfl_warn("%s: %s", search->path, err->text);
    else if (count > 0 && *column->unit && layout->time_shift == 0)
        mfl_warn("%s: '%s' is no unit of time known here; read as seconds", search->path, column->unit);
    return 0;
}

int mfl_layout_find_time_unit(const char *path, const struct mfl_first_lines *head, struct mfl_layout *layout,
                              struct mfl_err *err)
{
    struct search *search = mfl_alloc(1, sizeof *search);
    search->path = path;
    search->head = head;
    search->layout = layout;
    int rc = find_time_unit(search, err);
    free(search);
    return rc;
}

int mfl_layout_find(const char *path, const struct mfl_first_lines *head, const struct mfl_table_format *format,
                    struct mfl_layout *layout, struct mfl_err *err)
{
    if (head->count == 0)
        return mfl_fail(err, -ENODATA, "%s is empty", path);
    struct search *search = mfl_alloc(1, sizeof *search);
    search->path = path;
    search->head = head;
    search->format = format;
    search->layout = layout;
    size_t row = 0;
    struct candidate header = format->cells ? (struct candidate){0} : find_header(search, &row);
    int rc = header.found == format->required ? lay_out_with_header(search, header, row, err)
                                              : lay_out_without_header(search, header, row, err);
    if (rc < 0 && format->imported_as) {
        struct mfl_err cause = *err;
        mfl_err_set(err, "%s. If another tool wrote it, run: mflctl import %s -o %s", cause.text, path,
                    format->imported_as);
    }
    if (rc == 0 && format->timed)
        rc = find_time_unit(search, err);
    free(search);
    return rc;
}
