/* One log, saved in random combinations of the ways that real programs save, must always read the same. */
#include "tests/unit/file/reading.h"

#include <ctype.h>
#include <time.h>

#define SEEDS 1500
#define ROWS 40
#define COLUMNS 9 /* The time, two sensors and odometry. */
#define EXTRA COLUMNS
#define START_S 1714564800

static const struct mfl_rig rig = {.ut_per_unit = 1, .sensor_count = 2, .sensors = {{.name = "m0"}, {.name = "left"}}};

enum clock { SECONDS, NANOSECONDS, ISO_UTC, ISO_ZONED, CLOCKS };

struct dialect {
    const char *separator, *ending, *padding, *quote, *missing, *encoding, *title;
    bool marked, decimal_comma, capitals, exponents, blank_rows;
    enum clock clock;
    size_t order[COLUMNS + 1], width;
};

static struct dialect make_dialect(struct mfl_random *random)
{
    static const char *const separators[] = {",", ";", "\t", "|", " "}, *const endings[] = {"\n", "\r\n", "\r"};
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "ISO-8859-1"};
    static const char *const missing[] = {"nan", "NaN", "NA", "null", ""};
    static const char *const titles[] = {NULL, "Fahrt 3, K\u00f6ln; Halle 2", "# field in \u00b5T",
                                         "Exported 2024-05-01"};
    struct dialect d = {.width = COLUMNS + pick(random, 2)};
    d.separator = PICK(random, separators);
    d.ending = PICK(random, endings);
    d.padding = pick(random, 3) ? "" : " ";
    d.quote = pick(random, 3) ? "" : "\"";
    d.missing = missing[pick(random, COUNT(missing) - (*d.separator == ' '))];
    d.encoding = PICK(random, encodings);
    d.title = PICK(random, titles);
    d.marked = *d.encoding == 'U' && pick(random, 2);
    d.decimal_comma = (*d.separator != ',' || *d.quote) && pick(random, 2);
    d.capitals = pick(random, 2);
    d.exponents = !pick(random, 4);
    d.blank_rows = pick(random, 2);
    d.clock = (enum clock)pick(random, CLOCKS);
    for (size_t i = 0; i < d.width; i++) {
        size_t other = pick(random, i + 1);
        d.order[i] = d.order[other];
        d.order[other] = i;
    }
    return d;
}

static double value_at(size_t row, size_t column)
{
    bool is_missing = row % 7 == 3 && column >= 4 && column <= 6;
    return is_missing ? NAN : (double)((long)((row + 1) * (column + 3) * 7919 % 12001) - 6000) / 100;
}

static void format_time(char *out, size_t size, const struct dialect *d, size_t row)
{
    time_t whole_s = START_S + (time_t)row / 20, local_s = whole_s + (d->clock == ISO_ZONED ? 7200 : 0);
    size_t centiseconds = row % 20 * 5;
    char date[32];
    strftime(date, sizeof date, d->clock == ISO_UTC ? "%FT%T" : "%F %T", gmtime(&local_s));
    if (d->clock == SECONDS || d->clock == NANOSECONDS)
        snprintf(out, size, d->clock == SECONDS ? "%ld.%02zu" : "%ld%02zu0000000", (long)whole_s, centiseconds);
    else
        snprintf(out, size, "%s.%02zu%s", date, centiseconds, d->clock == ISO_UTC ? "Z" : "+02:00");
}

/* Row -1 is the header. */
static void put_cell(FILE *stream, const struct dialect *d, int row, size_t column)
{
    static const char *const names[] = {"t",      "m0_x",   "m0_y",   "m0_z",   "left_x",
                                        "left_y", "left_z", "odom_v", "odom_w", "note"};
    char cell[64];
    if (row < 0 || column == EXTRA)
        snprintf(cell, sizeof cell, "%s", row < 0 ? names[column] : "ok");
    else if (column == 0)
        format_time(cell, sizeof cell, d, (size_t)row);
    else if (isnan(value_at((size_t)row, column)))
        snprintf(cell, sizeof cell, "%s", d->missing);
    else
        snprintf(cell, sizeof cell, d->exponents ? "%.4e" : "%.2f", value_at((size_t)row, column));
    for (char *c = cell; *c; c++)
        *c = (char)(*c == '.' && d->decimal_comma ? ',' : d->capitals ? toupper(*c) : *c);
    fprintf(stream, "%s%s%s%s%s", d->padding, d->quote, cell, d->quote, d->padding);
}

/* Release with free(). */
static char *make_text(const struct dialect *d)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    fputs(d->marked ? "\ufeff" : "", stream);
    if (d->title)
        fprintf(stream, "%s%s", d->title, d->ending);
    for (int row = -1; row < ROWS; row++) {
        if (d->blank_rows && row % 5 == 0)
            fprintf(stream, "%s%s%s%s", d->ending, d->separator, d->separator, d->ending);
        for (size_t i = 0; i < d->width; i++) {
            put_cell(stream, d, row, d->order[i]);
            fputs(i + 1 < d->width ? d->separator : d->ending, stream);
        }
    }
    fclose(stream);
    return text;
}

static bool is_row(const struct mfl_frame *frame, size_t row)
{
    double t_s = (double)(START_S * 20LL + (long long)row) / 20;
    bool same = frame->t_s == t_s && frame->present == (isnan(value_at(row, 4)) ? 1U : 3U) && frame->has_odometry &&
                frame->odometry.speed_mps == value_at(row, 7) && frame->odometry.yaw_rate_radps == value_at(row, 8);
    for (size_t i = 0; i < 6; i++)
        same &= !mfl_frame_has(frame, i / 3) || vec3_at(frame->readings[i / 3], (int)i % 3) == value_at(row, 1 + i);
    return same;
}

static void every_dialect_reads_the_same(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < SEEDS; seed++) {
        struct dialect d = make_dialect(&(struct mfl_random){seed});
        char *text = make_text(&d);
        write_encoded("log.csv", text, d.encoding);
        const struct whole_log *log = read_whole_log("log.csv", &rig);
        bool same = log->rc == 0 && log->count == ROWS && !*log->warnings;
        for (size_t row = 0; same && row < ROWS; row++)
            same = is_row(&log->frames[row], row);
        if (!same)
            fail_msg("seed %u: %s%s\n%.500s", seed, log->warnings, log->rc < 0 ? log->err.text : "misread", text);
        free(text);
    }
}

/* Wherever a logger dies in its last line, the rows above are kept, and that one is right or is warned of. */
static void a_cut_is_never_silent(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < SEEDS / 10; seed++) {
        struct dialect d = make_dialect(&(struct mfl_random){seed});
        char *text = make_text(&d);
        for (size_t size = strlen(text) - strlen(d.ending); !strchr("\r\n", text[size - 1]); size--) {
            write_bytes("log.csv", text, size);
            const struct whole_log *log = read_whole_log("log.csv", &rig);
            bool whole = log->count == ROWS && is_row(&log->frames[ROWS - 1], ROWS - 1);
            bool holds_nothing = strchr("\r\n", text[size - 2]) && text[size - 1] == ' ';
            if (log->rc < 0 || log->count < ROWS - 1 || !(whole || holds_nothing || strstr(log->warnings, "cut")))
                fail_msg("seed %u: %s, ending in '%.60s'", seed, log->rc < 0 ? log->err.text : "silent",
                         text + size - 60);
        }
        free(text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(every_dialect_reads_the_same), scratch_test(a_cut_is_never_silent)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
