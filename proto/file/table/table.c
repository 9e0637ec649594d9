#include "proto/file/table.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/number.h"
#include "proto/file/table/internal.h"

/* The head ends at the first of these limits. */
#define HEAD_ROWS 32
#define HEAD_LINES 1000
#define HEAD_BYTES (1 << 20)
#define DAY_S 86400

struct mfl_table {
    char *path;
    struct mfl_table_format format;
    struct mfl_lines *lines;
    struct mfl_first_lines head;
    size_t next_in_head;
    struct mfl_layout layout;
    double *scales; /* Per column. */
    size_t rows;
    size_t skipped, first_skipped_line; /* Of a capture. */
    struct mfl_line line;
    struct mfl_cells cells;
    char *joined; /* A row that spans lines. */

    char mark; /* The decimal mark, once mark_line has shown it. */
    size_t mark_line;
    bool mark_is_doubtful; /* Every comma so far may have grouped thousands. */
    struct mfl_tail tail;
    double clock_s; /* The last time of day, counted on past midnight. */

    bool is_foreign;
    struct mfl_headings headings;
    const char **chosen_names;
    char *labels; /* Of the lines that count, if they have any. */
};

static int next_from_file(struct mfl_table *table, struct mfl_line *line, struct mfl_err *err)
{
    int rc;
    while ((rc = mfl_lines_next(table->lines, line, err)) > 0) {
        mfl_line_simplify(line);
        if (table->is_foreign)
            mfl_line_take_stamp(line);
        if (line->text[strspn(line->text, MFL_SEPARATORS)])
            break;
    }
    if (rc > 0 && table->labels)
        mfl_line_drop_labels(line, table->labels);
    return rc;
}

static int read_head(struct mfl_table *table, struct mfl_err *err)
{
    struct mfl_line line;
    for (size_t rows = 0, bytes = 0; rows < HEAD_ROWS && table->head.count < HEAD_LINES && bytes < HEAD_BYTES;) {
        int rc = next_from_file(table, &line, err);
        if (rc <= 0)
            return rc;
        rows += mfl_is_digit(line.text[strspn(line.text, " \t\"-")]);
        bytes += line.size;
        line.text = mfl_strdup(line.text);
        *MFL_PUSH(&table->head) = line;
    }
    return 0;
}

static struct mfl_table *create(const char *path)
{
    struct mfl_table *table = mfl_alloc(1, sizeof *table);
    table->path = mfl_strdup(path);
    table->mark = '.';
    return table;
}

static void set_format(struct mfl_table *table, const struct mfl_table_format *format)
{
    table->format = *format;
    table->layout.columns = mfl_alloc(format->count, sizeof *table->layout.columns);
    table->scales = mfl_alloc(format->count, sizeof *table->scales);
    for (size_t i = 0; i < format->count; i++)
        table->scales[i] = 1;
}

static int finish_opening(struct mfl_table *table, int rc, struct mfl_table **out)
{
    table->next_in_head = table->layout.first_row;
    if (rc < 0)
        mfl_table_close(&table);
    else
        *out = table;
    return rc;
}

int mfl_table_open(const char *path, const struct mfl_table_format *format, struct mfl_table **out, struct mfl_err *err)
{
    struct mfl_table *table = create(path);
    set_format(table, format);
    int rc = mfl_lines_open(path, &table->lines, err);
    if (rc == 0)
        rc = read_head(table, err);
    if (rc == 0)
        rc = mfl_layout_find(path, &table->head, format, &table->layout, err);
    return finish_opening(table, rc, out);
}

static void move_labels_to_header(struct mfl_first_lines *head, const char *labels)
{
    for (size_t i = 0; i < head->count; i++)
        mfl_line_drop_labels(&head->items[i], labels);
    (void)MFL_PUSH(head);
    memmove(head->items + 1, head->items, (head->count - 1) * sizeof *head->items);
    head->items[0] = (struct mfl_line){mfl_strdup(labels), strlen(labels), 1, "\n", NAN};
}

int mfl_table_open_foreign(const char *path, struct mfl_byte_stream stream, struct mfl_table **out,
                           struct mfl_headings **headings, struct mfl_err *err)
{
    struct mfl_table *table = create(path);
    table->is_foreign = true;
    int rc = mfl_lines_open_stream(path, stream, &table->lines, err);
    if (rc == 0)
        rc = read_head(table, err);
    if (rc == 0 && (table->labels = mfl_labels_find(&table->head)))
        move_labels_to_header(&table->head, table->labels);
    if (rc == 0)
        rc = mfl_layout_find_foreign(path, &table->head, &table->layout, &table->headings, err);
    if (rc == 0)
        *headings = &table->headings;
    return finish_opening(table, rc, out);
}

int mfl_table_choose(struct mfl_table *table, const size_t *cells, size_t numbers, size_t count, struct mfl_err *err)
{
    bool is_capture = table->labels || table->headings.stamped || !table->headings.surely_named;
    table->chosen_names = mfl_alloc(count, sizeof *table->chosen_names);
    set_format(table,
               &(struct mfl_table_format){table->chosen_names, count, numbers, .timed = true, .capture = is_capture});
    for (size_t i = 0; i < count; i++) {
        struct mfl_column *column = &table->layout.columns[i];
        column->cell = cells[i];
        table->chosen_names[i] = cells[i] == MFL_NO_CELL ? "" : table->headings.items[cells[i]].name;
        if (cells[i] != MFL_NO_CELL)
            memcpy(column->unit, table->headings.items[cells[i]].unit, sizeof column->unit);
    }
    return mfl_table_has(table, 0) ? mfl_layout_find_time_unit(table->path, &table->head, &table->layout, err) : 0;
}

void mfl_table_close(struct mfl_table **table)
{
    struct mfl_table *t = *table;
    if (!t)
        return;
    mfl_lines_close(&t->lines);
    for (size_t i = 0; i < t->head.count; i++)
        free(t->head.items[i].text);
    free(t->head.items);
    free(t->layout.columns);
    free(t->scales);
    free(t->joined);
    free(t->headings.items);
    free(t->chosen_names);
    free(t->labels);
    free(t->path);
    free(t);
    *table = NULL;
}

bool mfl_table_has(const struct mfl_table *table, size_t column)
{
    return table->layout.columns[column].cell != MFL_NO_CELL;
}

int mfl_table_want_unit(struct mfl_table *table, size_t first, size_t count, enum mfl_quantity quantity, double size,
                        struct mfl_err *err)
{
    for (size_t i = first; i < first + count; i++) {
        const char *name = table->layout.columns[i].unit;
        if (!mfl_table_has(table, i) || !*name)
            continue;
        const struct mfl_unit *unit = mfl_unit_of(quantity, name), *other = mfl_unit_find(name);
        if (unit)
            table->scales[i] = unit->size / size;
        else if (!other)
            mfl_warn("%s: the unit '%s' of column '%.*s' is not known; its numbers are taken as they stand",
                     table->path, name, MFL_COLUMN_NAME(&table->format, i));
        else
            return mfl_fail(err, -EINVAL, "%s:%zu: column '%.*s' cannot be in %s", table->path,
                            table->layout.header ? table->layout.header->number : 1, MFL_COLUMN_NAME(&table->format, i),
                            other->name);
    }
    return 0;
}

int mfl_table_fail(const struct mfl_table *table, struct mfl_err *err, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(err->text, sizeof err->text, format, args);
    va_end(args);
    return mfl_fail_within(err, -EINVAL, "%s:%zu", table->path, table->line.number);
}

static int next_line(struct mfl_table *table, struct mfl_line *line, struct mfl_err *err)
{
    if (table->next_in_head == table->head.count)
        return next_from_file(table, line, err);
    *line = table->head.items[table->next_in_head++];
    return 1;
}

/* Files that were joined repeat their header. */
static int next_row_line(struct mfl_table *table, struct mfl_line *line, struct mfl_err *err)
{
    const struct mfl_line *header = table->layout.header;
    int rc;
    do
        rc = next_line(table, line, err);
    while (rc > 0 && (mfl_comment_text(line->text) || (header && strcmp(line->text, header->text) == 0)));
    return rc;
}

/* A spreadsheet keeps the line breaks of a note, within quotes. */
static int join_quoted_lines(struct mfl_table *table, struct mfl_err *err)
{
    struct mfl_line *row = &table->line, more;
    while (*row->ending && mfl_cells_quote_open(row->text, table->layout.separator)) {
        if (!table->joined)
            table->joined = mfl_alloc(MFL_MAX_LINE_BYTES + 1, 1);
        row->text = memmove(table->joined, row->text, row->size + 1);
        int rc = next_line(table, &more, err);
        if (rc < 0)
            return rc;
        if (rc == 0 || row->size + 1 + more.size > MFL_MAX_LINE_BYTES)
            return mfl_table_fail(table, err, "a quote is opened and never closed");
        row->text[row->size++] = ' ';
        memcpy(row->text + row->size, more.text, more.size + 1);
        row->size += more.size;
        row->ending = more.ending;
    }
    return 0;
}

static size_t column_of_last_cell(const struct mfl_table *table)
{
    size_t column = 0;
    while (column < table->format.count && table->layout.columns[column].cell != table->cells.count - 1)
        column++;
    return column;
}

/* A last line with no ending is whole if an editor saved it, and cut off if a logger died in it. */
static bool last_cell_is_cut(struct mfl_table *table)
{
    const char *cell = table->cells.items[table->cells.count - 1];
    if (*table->line.ending) {
        mfl_tail_learn(&table->tail, cell);
        return false;
    }
    size_t column = column_of_last_cell(table);
    if (column == table->format.count)
        return false;
    enum mfl_tail_verdict verdict = mfl_tail_judge(&table->tail, cell, table->format.timed && column == 0);
    if (verdict == MFL_TAIL_DOUBTFUL)
        mfl_warn("%s:%zu: the last line has no ending, so '%.40s' may have been cut short; read as it stands",
                 table->path, table->line.number, cell);
    return verdict == MFL_TAIL_CUT;
}

static int finish(struct mfl_table *table)
{
    if (table->mark_is_doubtful)
        mfl_warn("%s:%zu: commas are read as decimal marks, though all could group thousands", table->path,
                 table->mark_line);
    if (table->skipped)
        mfl_warn("%s:%zu: skipped as no row of numbers%s (%zu in all)", table->path, table->first_skipped_line,
                 table->skipped > 1 ? ", like other lines" : "", table->skipped);
    table->mark_is_doubtful = false;
    table->skipped = 0;
    return 0;
}

static int leave_out_last_line(struct mfl_table *table)
{
    mfl_warn("%s:%zu: the last line is cut off, and left out", table->path, table->line.number);
    return finish(table);
}

static int refuse_width(struct mfl_table *table, struct mfl_err *err)
{
    const struct mfl_layout *layout = &table->layout;
    bool is_short = table->cells.count < layout->least_cells;
    struct mfl_line next;
    if (is_short && table->rows > 0 && next_row_line(table, &next, err) == 0)
        return leave_out_last_line(table);
    return mfl_table_fail(table, err, "%zu cells where %s has %zu%s", table->cells.count,
                          layout->header ? "the header" : "the first row", layout->least_cells,
                          !is_short && layout->separator == ',' ? "; decimal commas need semicolons between cells"
                                                                : "");
}

static bool has_right_width(const struct mfl_table *table)
{
    return table->cells.count >= table->layout.least_cells && table->cells.filled <= table->layout.most_cells;
}

static bool holds_numbers(const struct mfl_table *table)
{
    for (size_t i = 0; i < table->format.required; i++)
        if (*mfl_table_text(table, i) && !mfl_cell_is_value(mfl_table_text(table, i)))
            return false;
    return true;
}

static int split_next_row(struct mfl_table *table, struct mfl_err *err)
{
    for (;;) {
        int rc = next_row_line(table, &table->line, err);
        if (rc <= 0 || (!table->format.capture && (rc = join_quoted_lines(table, err)) < 0))
            return rc;
        mfl_cells_split(table->line.text, table->layout.separator, &table->cells);
        if (table->cells.filled == 0)
            continue;
        if (!table->format.capture || (has_right_width(table) && holds_numbers(table)))
            return 1;
        if (table->skipped++ == 0)
            table->first_skipped_line = table->line.number;
    }
}

int mfl_table_next(struct mfl_table *table, struct mfl_err *err)
{
    int rc = split_next_row(table, err);
    if (rc <= 0)
        return rc < 0 ? rc : finish(table);
    if (!has_right_width(table))
        return refuse_width(table, err);
    if (last_cell_is_cut(table))
        return leave_out_last_line(table);
    table->rows++;
    return 1;
}

size_t mfl_table_line(const struct mfl_table *table)
{
    return table->line.number;
}

const char *mfl_table_text(const struct mfl_table *table, size_t column)
{
    return mfl_table_has(table, column) ? table->cells.items[table->layout.columns[column].cell] : "";
}

/* A file keeps to one decimal mark. Where both appear, one of them groups thousands. */
static int note_mark(struct mfl_table *table, const char *cell, struct mfl_err *err)
{
    const char *mark = strpbrk(cell, ".,");
    if (!mark)
        return 0;
    if (table->mark_line && *mark != table->mark)
        return mfl_table_fail(table, err,
                              "'%.40s' has a '%c' where line %zu has '%c' as the decimal mark; write numbers "
                              "with one mark and no grouping",
                              cell, *mark, table->mark_line, table->mark);
    table->mark_is_doubtful = (table->mark_is_doubtful || !table->mark_line) && mfl_may_group_thousands(cell);
    table->mark = *mark;
    table->mark_line = table->mark_line ? table->mark_line : table->line.number;
    return 0;
}

/* Returns 1 for a number, 0 for anything else, or a negative errno. */
static int read_number(struct mfl_table *table, const char *cell, int shift, double *out, struct mfl_err *err)
{
    if (table->mark_line && !table->mark_is_doubtful) {
        const char *end = mfl_scan_number(cell, table->mark, shift, out);
        if (end && !*end)
            return 1;
    }
    if (!mfl_cell_number(cell, shift, out))
        return mfl_cell_is_grouped(cell)
                   ? mfl_table_fail(table, err,
                                    "'%.40s' has its digits in groups; save the file without thousands separators",
                                    cell)
                   : 0;
    int rc = note_mark(table, cell, err);
    return rc < 0 ? rc : 1;
}

int mfl_table_numbers(struct mfl_table *table, size_t first, size_t count, double *out, struct mfl_err *err)
{
    for (size_t column = first; column < first + count; column++) {
        const char *cell = mfl_table_text(table, column);
        double value = NAN;
        int rc = *cell ? read_number(table, cell, 0, &value, err) : 1;
        if (rc < 0)
            return rc;
        if (rc == 0 && !mfl_cell_is_missing(cell))
            return mfl_table_fail(table, err, "'%.40s' in column '%.*s' is not a number", cell,
                                  MFL_COLUMN_NAME(&table->format, column));
        value *= table->scales[column];
        *out++ = isfinite(value) ? value : NAN;
    }
    return 0;
}

int mfl_table_time(struct mfl_table *table, double *t_s, struct mfl_err *err)
{
    const char *cell = mfl_table_text(table, 0);
    double clock_s = table->line.stamp_s;
    const char *end = mfl_table_has(table, 0) ? mfl_time_of_day(cell, &clock_s) : isnan(clock_s) ? NULL : "";
    if (end && !*end) {
        double days = clock_s <= DAY_S ? fmax(0, round((table->clock_s - clock_s) / DAY_S)) : 0;
        *t_s = table->clock_s = clock_s + days * DAY_S;
        return 0;
    }
    int rc = read_number(table, cell, table->layout.time_shift, t_s, err);
    if (rc < 0)
        return rc;
    if (rc > 0 ? isfinite(*t_s) : mfl_time_from_iso(cell, t_s))
        return 0;
    if (!*cell)
        return mfl_table_fail(table, err, "the row has no time");
    return mfl_table_fail(table, err,
                          "'%.40s' is not a time: write seconds, nanoseconds or ISO 8601, such as "
                          "2024-05-01T12:00:00.25Z",
                          cell);
}
