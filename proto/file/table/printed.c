#include "proto/file/table/internal.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/number.h"

#define MAX_VALUES 256
#define MAX_KINDS 16 /* Of lines, in the head. */
#define PUNCTUATION " \t,;|:=>\"'{}[]()"

struct span {
    const char *text;
    int size;
};

struct labelled {
    size_t count, named;
    struct value {
        struct span label, number, unit;
    } values[MAX_VALUES];
};

/* A time of day, perhaps behind a date. Returns its end, or NULL. */
static const char *scan_clock(const char *text, double *t_s)
{
    bool dated = strspn(text, "0123456789-") == 10 && (text[10] == ' ' || text[10] == 'T');
    const char *end = mfl_time_of_day(text + (dated ? 11 : 0), t_s);
    if (!end || !dated)
        return end;
    char iso[64];
    end += *end == 'Z';
    snprintf(iso, sizeof iso, "%.*s", (int)(end - text), text);
    return mfl_time_from_iso(iso, t_s) ? end : NULL;
}

void mfl_line_take_stamp(struct mfl_line *line)
{
    double t_s;
    char *start = line->text + (*line->text == '"'); /* A spreadsheet takes it for part of the first cell. */
    bool bracketed = *start == '[';
    const char *end = scan_clock(start + bracketed, &t_s);
    if (!end)
        return;
    end += strspn(end, " ");
    end += !bracketed && *end == '-';
    if (*end++ != (bracketed ? ']' : '>'))
        return;
    end += *end == ' ';
    line->size -= (size_t)(end - start);
    memmove(start, end, strlen(end) + 1);
    line->stamp_s = t_s;
}

static bool is_word_character(char c)
{
    return mfl_is_digit(c) || (mfl_lower(c) >= 'a' && mfl_lower(c) <= 'z') || c == '_' || c == '^' || c & 0x80;
}

/* Returns the end of the value that starts here, or NULL. */
static const char *scan_value(const char *text)
{
    static const char *const missing[] = {"nan", "-nan", "inf", "-inf", "ovf", "null"};
    for (size_t i = 0; i < COUNT(missing); i++)
        if (strncasecmp(text, missing[i], strlen(missing[i])) == 0 && !is_word_character(text[strlen(missing[i])]))
            return text + strlen(missing[i]);
    double value;
    const char *end = scan_clock(text, &value);
    return end ? end : mfl_scan_number(text, '.', 0, &value);
}

static struct span trimmed(const char *text, const char *end)
{
    while (text < end && strchr(PUNCTUATION, *text))
        text++;
    while (end > text && strchr(PUNCTUATION, end[-1]) && !(end[-1] == ')' && memchr(text, '(', (size_t)(end - text))))
        end--;
    return (struct span){text, (int)(end - text)};
}

/* A unit behind a value is a word that is not itself a label. Returns what follows it. */
static const char *take_unit(const char *text, struct value *value)
{
    char word[16];
    const char *start = text + strspn(text, " ([");
    int size = (int)strcspn(start, PUNCTUATION);
    const char *next = start + size + strspn(start + size, " \"");
    snprintf(word, sizeof word, "%.*s", size, start);
    if (!mfl_unit_find(word) || *next == ':' || *next == '=')
        return text;
    value->unit = (struct span){start, size};
    return start + size;
}

static bool parse(const char *text, struct labelled *out)
{
    bool is_marked = false;
    out->count = out->named = 0;
    if (!strpbrk(text, ":=") || mfl_comment_text(text))
        return false;
    for (const char *gap = text, *at = text, *end; *at;) {
        if ((at > text && (at == gap || is_word_character(at[-1]))) || !(end = scan_value(at))) {
            at++;
            continue;
        }
        if (out->count == MAX_VALUES)
            return false;
        struct value *value = &out->values[out->count++];
        *value = (struct value){trimmed(gap, at), {at, (int)(end - at)}};
        is_marked |=
            value->label.size > 0 && (memchr(gap, ':', (size_t)(at - gap)) || memchr(gap, '=', (size_t)(at - gap)));
        out->named += is_marked;
        gap = at = take_unit(end, value);
    }
    return out->named >= 3;
}

static bool is_axis(struct span label)
{
    return label.size == 1 && strchr("xyzXYZ", *label.text);
}

/* Whether a value goes with the one before, as in "Mag X: 1 Y: 2 Z: 3" and "Mag: 1, 2, 3". */
static bool continues(const struct value *value)
{
    return value->label.size == 0 || (is_axis(value->label) && mfl_lower(*value->label.text) != 'x');
}

static void print_label(FILE *out, struct span label)
{
    for (int i = 0; i < label.size; i++)
        fputc(strchr("\t\"()[]", label.text[i]) ? ' ' : label.text[i], out);
}

/* The names of a value and of those that go with it. A unit behind the last, or in the first label, is that of all. */
static void print_group(FILE *out, const struct value *values, size_t count)
{
    struct span lead = values->label, group_unit = values[count - 1].unit;
    const char *open = memchr(lead.text, '(', (size_t)lead.size);
    if (open && lead.text[lead.size - 1] == ')') {
        group_unit = (struct span){open + 1, (int)(lead.text + lead.size - open - 2)};
        lead = trimmed(lead.text, open);
    }
    for (size_t i = 0; i < count; i++) {
        bool ends_in_x = lead.size > 0 && mfl_lower(lead.text[lead.size - 1]) == 'x';
        if (i > 0 && values[i].label.size > 0) {
            print_label(out, (struct span){lead.text, ends_in_x ? lead.size - 1 : 0});
            print_label(out, values[i].label);
        } else {
            print_label(out, lead);
            if (count == 3 && values[1].label.size == 0)
                fprintf(out, " %c", "xyz"[i]);
            else if (lead.size == 0 || (count > 1 && values[1].label.size == 0))
                fprintf(out, "_%zu", i + 1);
        }
        struct span unit = values[i].unit.size ? values[i].unit : group_unit;
        if (unit.size) {
            fputs(" (", out);
            print_label(out, unit);
            fputc(')', out);
        }
        fputc('\t', out);
    }
}

/* NULL if that would be longer than a line may be. */
static char *header_of(const struct labelled *line)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        mfl_out_of_memory();
    for (size_t first = 0, end; first < line->count && ftell(out) < MFL_MAX_LINE_BYTES; first = end) {
        for (end = first + 1; end < line->count && continues(&line->values[end]);)
            end++;
        print_group(out, line->values + first, end - first);
    }
    if (fclose(out) != 0 || size >= MFL_MAX_LINE_BYTES) {
        free(text);
        return NULL;
    }
    return text;
}

char *mfl_labels_find(const struct mfl_first_lines *head)
{
    struct {
        char *header;
        size_t lines;
    } kinds[MAX_KINDS + 1] = {0}, *best = kinds;
    size_t labelled = 0, plain = 0;
    struct labelled line;
    for (size_t i = 0; i < head->count; i++) {
        const char *text = head->items[i].text;
        char *header = parse(text, &line) ? header_of(&line) : NULL;
        labelled += header != NULL;
        plain += !header && mfl_is_digit(text[strspn(text, " \t\"-")]);
        size_t k = 0;
        while (header && kinds[k].header && strcmp(kinds[k].header, header) != 0)
            k++;
        kinds[k].lines += header && k < MAX_KINDS;
        if (header && k < MAX_KINDS && !kinds[k].header)
            kinds[k].header = header;
        else
            free(header);
    }
    size_t best_score = 0;
    for (size_t k = 0; kinds[k].header; k++) {
        bool is_field = strcasestr(kinds[k].header, "mag") || strstr(kinds[k].header, "T)");
        size_t score = kinds[k].lines * (is_field ? 8 : 1);
        best = score > best_score ? &kinds[k] : best;
        best_score = MFL_MAX(best_score, score);
    }
    char *labels = best->header && labelled > plain ? mfl_strdup(best->header) : NULL;
    for (size_t k = 0; k < MAX_KINDS; k++)
        free(kinds[k].header);
    return labels;
}

void mfl_line_drop_labels(struct mfl_line *line, const char *labels)
{
    struct labelled parts;
    char *header = parse(line->text, &parts) ? header_of(&parts) : NULL, *end = line->text;
    if (header && strcmp(header, labels) == 0) {
        /* A label or a mark stands between any two values, so the tabs have room. */
        for (size_t i = 0; i < parts.count; i++) {
            if (i > 0)
                *end++ = '\t';
            memmove(end, parts.values[i].number.text, (size_t)parts.values[i].number.size);
            end += parts.values[i].number.size;
        }
    } else {
        *end++ = '?';
    }
    *end = '\0';
    line->size = (size_t)(end - line->text);
    free(header);
}
