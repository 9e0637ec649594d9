#include "proto/file/ini.h"

#include <ini.h>
#include <math.h>
#include <pthread.h>
#include <search.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"
#include "proto/file/lines.h"
#include "proto/file/number.h"

/* Latin-1 doubles in UTF-8, and inih wants three bytes to spare. */
#define BUFFER_BYTES (2 * MFL_MAX_INI_LINE_BYTES + 3)
#define MAX_NUMBERS 16

struct reader {
    const char *path;
    struct mfl_lines *lines;
    size_t bytes;
    mfl_ini_fn *visit;
    void *context;
    char *heading; /* What entry.section and entry.name point into. */
    struct mfl_ini_entry entry;
    void *seen; /* A search tree of the headings and keys so far. */
    int rc;
    struct mfl_err *err;
};

static void configure_inih(void)
{
    ini_max_line = BUFFER_BYTES;
    ini_allow_multiline = false;
    ini_allow_inline_comments = false; /* It would see them inside quotes. */
    ini_stop_on_first_error = true;
}

static char *lower_case(char *text)
{
    for (char *c = text; *c; c++)
        *c = mfl_lower(*c);
    return text;
}

static int compare_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

static int visit_once(struct reader *reader)
{
    const struct mfl_ini_entry *entry = &reader->entry;
    char *id = mfl_format("%s\n%s\n%s", entry->section, entry->name, entry->key ? entry->key : "\n");
    char **known = tsearch(id, &reader->seen, compare_text);
    if (known && *known == id)
        return reader->visit(reader->context, entry, reader->err);
    free(id);
    if (entry->key)
        return mfl_fail(reader->err, -EINVAL, "'%s' is given twice in this section", entry->key);
    return mfl_fail(reader->err, -EINVAL, "[%s%s%s] is given twice", entry->section, *entry->name ? " " : "",
                    entry->name);
}

static bool ends_line(const char *text)
{
    text += strspn(text, " \t");
    return !*text || *text == ';' || *text == '#';
}

/* Takes quotes off text, and returns what followed them; or NULL if it does not stand in quotes. */
static const char *unquote(char **text)
{
    char *close = **text == '"' || **text == '\'' ? strchr(*text + 1, **text) : NULL;
    if (!close || !ends_line(close + 1))
        return NULL;
    *close = '\0';
    ++*text;
    return mfl_trim(close + 1);
}

/* inih would cut a heading short at 50 bytes, and pass over a section that has no keys. */
static int take_heading(struct reader *reader, char *text)
{
    char *close = strchr(text, ']');
    if (!close || !ends_line(close + 1))
        return mfl_fail(reader->err, -EINVAL, "a heading is [SECTION] or [SECTION NAME], alone on its line");
    *close = '\0';
    free(reader->heading);
    reader->heading = mfl_strdup(mfl_trim(text + 1));
    char *name = reader->heading + strcspn(reader->heading, " \t");
    if (*name)
        *name++ = '\0';
    name = mfl_trim(name);
    unquote(&name);
    reader->entry = (struct mfl_ini_entry){
        .section = lower_case(reader->heading), .name = name, .comment = "", .line = reader->entry.line};
    return visit_once(reader);
}

/* A comment needs a blank before it, since paths and keys may hold '#' and ';'. */
static const char *find_comment(const char *value)
{
    if (*value == ';' || (*value == '#' && (!value[1] || mfl_is_blank(value[1]))))
        return value;
    while (*value && !(mfl_is_blank(*value) && (value[1] == ';' || value[1] == '#')))
        value++;
    return value + (*value != '\0');
}

/* Whether to go on. */
static bool note_result(struct reader *reader, int rc)
{
    if (rc < 0)
        reader->rc = mfl_fail_within(reader->err, rc, "%s:%zu", reader->path, reader->entry.line);
    return rc >= 0;
}

static int take_key(void *context, const char *section, const char *key, const char *value)
{
    (void)section;
    struct reader *reader = context;
    if (!reader->heading)
        return note_result(reader, mfl_fail(reader->err, -EINVAL, "'%s' stands before any [section]", key));
    char *key_copy = lower_case(mfl_strdup(key)), *value_copy = mfl_strdup(value), *bare = value_copy;
    const char *comment = unquote(&bare);
    if (!comment) {
        comment = find_comment(value);
        bare[comment - value] = '\0';
        bare = mfl_trim(bare);
    }
    reader->entry.key = key_copy;
    reader->entry.value = bare;
    reader->entry.comment = comment;
    int rc = visit_once(reader);
    free(key_copy);
    free(value_copy);
    return note_result(reader, rc);
}

static void copy_as_utf8(char *out, const char *text)
{
    bool is_utf8 = mfl_utf8_valid(text, strlen(text));
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        bool is_latin1 = !is_utf8 && *c >= 0x80;
        if (is_latin1)
            *out++ = (char)(0xc0 | *c >> 6);
        *out++ = (char)(is_latin1 ? *c & 0xbf : *c);
    }
    *out = '\0';
}

/* Leaves in buffer what is inih's to parse. */
static int take_line(struct reader *reader, struct mfl_line *line, char *buffer)
{
    reader->entry.line = line->number;
    reader->bytes += line->size + 1;
    *buffer = '\0';
    if (reader->bytes > MFL_MAX_INI_BYTES)
        return mfl_fail(reader->err, -EFBIG, "the file is larger than the limit of %d bytes", MFL_MAX_INI_BYTES);
    mfl_line_simplify(line);
    char *text = mfl_trim(line->text);
    if (ends_line(text))
        return 0;
    if (strlen(text) > MFL_MAX_INI_LINE_BYTES)
        return mfl_fail(reader->err, -EFBIG, "the line is longer than the limit of %d bytes", MFL_MAX_INI_LINE_BYTES);
    if (*text == '[')
        return take_heading(reader, text);
    copy_as_utf8(buffer, text);
    return 0;
}

static char *feed_inih(char *buffer, int size, void *context)
{
    struct reader *reader = context;
    struct mfl_line line;
    if (size < BUFFER_BYTES) {
        reader->rc = mfl_fail(reader->err, -ENOTSUP, "this build of inih ignores ini_max_line");
        return NULL;
    }
    int rc = mfl_lines_next(reader->lines, &line, reader->err);
    if (rc < 0)
        reader->rc = rc;
    return rc > 0 && note_result(reader, take_line(reader, &line, buffer)) ? buffer : NULL;
}

int mfl_ini_read(const char *path, mfl_ini_fn *visit, void *context, struct mfl_err *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, configure_inih);
    struct reader reader = {.path = path, .visit = visit, .context = context, .err = err};
    int rc = mfl_lines_open(path, &reader.lines, err);
    if (rc < 0)
        return rc;
    if (ini_parse_stream(feed_inih, &reader, take_key, &reader) != 0 && reader.rc == 0)
        note_result(&reader,
                    mfl_fail(err, -EINVAL, "expected KEY = VALUE, a [heading], or a comment after ';' or '#'"));
    tdestroy(reader.seen, free);
    free(reader.heading);
    mfl_lines_close(&reader.lines);
    return reader.rc;
}

/* Returns how many numbers text holds, or 0 if it holds anything else. */
static size_t scan_list(const char *text, char mark, double *out)
{
    size_t count = 0;
    for (text += strspn(text, " \t[("); *text; count++) {
        const char *end = count < MAX_NUMBERS ? mfl_scan_number(text, mark, 0, &out[count]) : NULL;
        if (!end || !isfinite(out[count]))
            return 0;
        text = end + strspn(end, " \t,;])");
        bool bare_comma = text == end + 1 && *end == ',';
        if (*text && (text == end || (bare_comma && mark == ',')))
            return 0;
    }
    return count;
}

int mfl_ini_numbers(const struct mfl_ini_entry *entry, double *out, size_t count, struct mfl_err *err)
{
    const char *text = entry->value;
    if (count == 1 && mfl_may_group_thousands(text))
        return mfl_fail(err, -EINVAL,
                        "%s: the comma in '%s' may be a decimal mark or group thousands; write a point, "
                        "or nothing",
                        entry->key, text);
    /* With no point in sight, "0,5 0 1" has a decimal comma, and so has "0,5" where one number is wanted. */
    bool decimal_comma = !strchr(text, '.') && (count == 1 || strpbrk(text, " \t;"));
    double values[MAX_NUMBERS];
    if (scan_list(text, decimal_comma ? ',' : '.', values) != count)
        return mfl_fail(err, -EINVAL, "%s needs %zu number%s, not '%s'", entry->key, count, count == 1 ? "" : "s",
                        text);
    memcpy(out, values, count * sizeof *out);
    return 0;
}

int mfl_ini_unknown_key(const struct mfl_ini_entry *entry, const char *const *known, struct mfl_err *err)
{
    struct mfl_nearest nearest = {.typed = entry->key};
    for (; *known; known++)
        mfl_nearest_offer(&nearest, *known);
    if (nearest.best)
        return mfl_fail(err, -EINVAL, "unknown key '%s' in [%s]; did you mean '%s'?", entry->key, entry->section,
                        nearest.best);
    return mfl_fail(err, -EINVAL, "unknown key '%s' in [%s]", entry->key, entry->section);
}
