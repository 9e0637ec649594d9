/* The layout of another tool's table. With no names to look for, the rows are found by their shape, and the header is
 * the line of words above them that is as wide. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/table/internal.h"

struct search {
    const struct mfl_first_lines *head;
    struct mfl_cells cells;
    char text[MFL_MAX_LINE_BYTES + 1]; /* What the cells point into. */
};

/* The rows that have one separator and one count of cells. */
struct shape {
    char separator;
    size_t count, filled;
    size_t values, first_row;
};

static const struct mfl_cells *split(struct search *search, size_t index, char separator)
{
    return mfl_layout_split(search->head->items[index].text, separator, search->text, &search->cells);
}

/* Leaves the line split. 0 if it is no row. Empty cells do not count against it, since topics may take turns. */
static size_t values_in_row(struct search *search, size_t index, char separator)
{
    const struct mfl_cells *cells = split(search, index, separator);
    size_t values = 0, words = 0;
    for (size_t i = 0; i < cells->filled; i++)
        *(mfl_cell_is_value(cells->items[i]) ? &values : &words) += *cells->items[i] != '\0';
    return values >= 2 && values > words && !mfl_comment_text(search->head->items[index].text) ? values : 0;
}

static struct shape usual_shape(struct search *search)
{
    struct shape best = {0}, *shapes = mfl_alloc(MFL_MAX_COLUMNS + 2, sizeof *shapes);
    for (const char *separator = MFL_SEPARATORS; *separator; separator++) {
        memset(shapes, 0, (MFL_MAX_COLUMNS + 2) * sizeof *shapes);
        for (size_t i = 0; i < search->head->count; i++) {
            size_t values = values_in_row(search, i, *separator);
            struct shape *shape = &shapes[search->cells.count];
            if (values == 0)
                continue;
            if (shape->values == 0)
                *shape = (struct shape){*separator, search->cells.count, .first_row = i};
            shape->values += values;
            shape->filled = MFL_MAX(shape->filled, search->cells.filled);
            best = shape->values > best.values ? *shape : best;
        }
    }
    free(shapes);
    return best;
}

static const char *unit_in(char *cell)
{
    const char *bracketed = mfl_header_cut_unit(cell);
    return *bracketed ? bracketed : cell;
}

static bool is_row_of_units(struct search *search, size_t index, char separator)
{
    const struct mfl_cells *cells = split(search, index, separator);
    size_t units = 0, others = 0;
    for (size_t i = 0; i < cells->filled; i++) {
        const char *unit = mfl_header_cut_unit(cells->items[i]), *cell = cells->items[i];
        if (*cell || *unit)
            ++*(mfl_unit_find(*cell ? cell : unit) || strcmp(cell, "-") == 0 ? &units : &others);
    }
    return units >= others && units > 0;
}

/* Leaves the line split. A comment may have a separator of its own. */
static bool is_header(struct search *search, size_t index, struct shape shape)
{
    char own[] = {shape.separator, '\0'};
    for (const char *separator = mfl_comment_text(search->head->items[index].text) ? MFL_SEPARATORS : own; *separator;
         separator++) {
        if (is_row_of_units(search, index, *separator))
            continue;
        const struct mfl_cells *cells = split(search, index, *separator);
        bool fits = cells->filled >= shape.filled && cells->filled <= shape.count;
        for (size_t i = 0; fits && i < cells->filled; i++)
            fits = !mfl_cell_is_value(cells->items[i]);
        if (fits)
            return true;
    }
    return false;
}

static void take_header(struct search *search, size_t index, struct mfl_layout *layout, struct mfl_headings *headings)
{
    layout->header = &search->head->items[index];
    layout->least_cells = search->cells.filled;
    layout->first_row = index + 1;
    for (size_t i = 0; i < search->cells.filled; i++)
        mfl_heading_set(&headings->items[i], search->cells.items[i]);
    if (!is_row_of_units(search, layout->first_row, layout->separator))
        return;
    const struct mfl_cells *units = split(search, layout->first_row++, layout->separator);
    for (size_t i = 0; i < MFL_MIN(units->filled, headings->count); i++) {
        const char *unit = unit_in(units->items[i]);
        if (!mfl_cell_is_missing(unit))
            snprintf(headings->items[i].unit, sizeof headings->items[i].unit, "%s", unit);
    }
}

static void sample_columns(struct search *search, struct shape shape, struct mfl_headings *headings)
{
    for (size_t i = 0; i < shape.count; i++)
        headings->items[i].first = headings->items[i].last = NAN;
    for (size_t row = shape.first_row; row < search->head->count; row++) {
        if (!values_in_row(search, row, shape.separator) || search->cells.count != shape.count)
            continue;
        headings->stamped |= !isnan(search->head->items[row].stamp_s);
        for (size_t i = 0; i < shape.count; i++) {
            struct mfl_heading *heading = &headings->items[i];
            double value;
            if (!mfl_cell_number(search->cells.items[i], 0, &value))
                continue;
            heading->falls |= value < heading->last;
            heading->first = isnan(heading->first) ? value : heading->first;
            heading->last = value;
        }
    }
}

void mfl_heading_set(struct mfl_heading *heading, char *text)
{
    const char *unit = mfl_header_cut_unit(text);
    if (*unit)
        snprintf(heading->unit, sizeof heading->unit, "%s", unit);
    snprintf(heading->name, sizeof heading->name, "%s", text);
}

int mfl_layout_find_foreign(const char *path, const struct mfl_first_lines *head, struct mfl_layout *layout,
                            struct mfl_headings *headings, struct mfl_err *err)
{
    struct search *search = mfl_alloc(1, sizeof *search);
    search->head = head;
    struct shape shape = usual_shape(search);
    int rc = 0;
    if (shape.values == 0)
        rc = mfl_fail(err, -EINVAL, "%s is no ROS bag or MCAP, and none of its first lines is a row of numbers", path);
    else if (shape.count > MFL_MAX_COLUMNS)
        rc = mfl_fail(err, -E2BIG, "%s has more than the limit of %d columns", path, MFL_MAX_COLUMNS);
    if (rc == 0) {
        *layout =
            (struct mfl_layout){.separator = shape.separator, .least_cells = shape.filled, .most_cells = shape.count};
        *headings =
            (struct mfl_headings){mfl_alloc(shape.count, sizeof *headings->items), shape.count, shape.separator};
        size_t below = shape.first_row;
        while (below > 0 && !is_header(search, below - 1, shape))
            below--;
        if (below > 0)
            take_header(search, below - 1, layout, headings);
        headings->count = layout->least_cells;
        headings->surely_named = below > 0 && layout->first_row == shape.first_row &&
                                 (!mfl_comment_text(layout->header->text) || shape.separator != ' ');
        sample_columns(search, shape, headings);
    }
    free(search);
    return rc;
}
