#include "proto/base/text.h"

#include <locale.h>
#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>

#include "proto/base/memory.h"

#define BLANKS " \t"

/* Every message has a name, and strspn would build its table for each. */
static bool is_plain(const char *name, size_t length)
{
    for (const char *at = name; at < name + length; at++)
        if (!(*at >= 'a' && *at <= 'z') && !(*at >= 'A' && *at <= 'Z') && !(*at >= '0' && *at <= '9') && *at != '_' &&
            *at != '-' && *at != '.')
            return false;
    return true;
}

int mfl_name_check(const char *kind, const char *name, struct mfl_err *err)
{
    size_t length = strnlen(name, MFL_NAME_SIZE);
    if (length == 0)
        return mfl_fail(err, -EINVAL, "the %s name is empty", kind);
    if (length == MFL_NAME_SIZE)
        return mfl_fail(err, -EINVAL, "the %s name is longer than %d characters", kind, MFL_NAME_SIZE - 1);
    if (is_plain(name, length) && name[0] != '-' && name[0] != '.')
        return 0;
    char shown[4 * MFL_NAME_SIZE];
    return mfl_fail(err, -EINVAL,
                    "bad %s name '%s': use ASCII letters, digits, '_', '-' and '.', and start with neither '-' nor '.'",
                    kind, mfl_escape(shown, sizeof shown, name));
}

/* The length of the character that text starts with, or 0 if that is not UTF-8. */
static size_t decode(const char *text, size_t size, uint32_t *code)
{
    static const uint32_t shortest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    *code = bytes[0];
    if (*code < 0x80)
        return 1;
    size_t length = *code >= 0xf0 ? 4 : *code >= 0xe0 ? 3 : 2;
    if (*code < 0xc0 || *code >= 0xf8 || length > size)
        return 0;
    *code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (bytes[i] & 0x3f);
    }
    bool surrogate = *code >= 0xd800 && *code < 0xe000;
    return *code < shortest[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

bool mfl_utf8_valid(const char *text, size_t size)
{
    uint32_t code;
    for (size_t at = 0, length; at < size; at += length) {
        length = decode(text + at, size - at, &code);
        if (!length)
            return false;
    }
    return true;
}

/* Beside the C0 and C1 controls: line separators, and the marks that reorder text. */
static bool steers_display(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* Takes one character, or one byte that must be escaped, from *text. */
static size_t next_shown(const char **text, char shown[5])
{
    uint32_t code;
    size_t length = decode(*text, strnlen(*text, 4), &code);
    if (!length || steers_display(code))
        return (size_t)snprintf(shown, 5, "\\x%02x", (unsigned char)*(*text)++);
    memcpy(shown, *text, length);
    *text += length;
    return length;
}

void mfl_print_escaped(FILE *out, const char *text)
{
    char shown[5];
    while (*text)
        fwrite(shown, 1, next_shown(&text, shown), out);
}

char *mfl_escape(char *out, size_t size, const char *text)
{
    size_t used = 0;
    while (*text) {
        char shown[5];
        size_t length = next_shown(&text, shown);
        if (used + length >= size)
            break;
        memcpy(out + used, shown, length);
        used += length;
    }
    if (size)
        out[used] = '\0';
    return out;
}

void mfl_print_json_string(FILE *out, const char *text)
{
    fputc('"', out);
    for (size_t length; *text; text += MFL_MAX(length, 1)) {
        uint32_t code;
        length = decode(text, strnlen(text, 4), &code);
        code = length ? code : 0xfffd;
        if (code > 0xffff)
            fprintf(out, "\\u%04x\\u%04x", 0xd7c0 + (code >> 10), 0xdc00 + (code & 0x3ff));
        else if (code < 0x20 || code >= 0x7f)
            fprintf(out, "\\u%04x", code);
        else
            fprintf(out, code == '"' || code == '\\' ? "\\%c" : "%c", (int)code);
    }
    fputc('"', out);
}

static locale_t c_locale;

static void make_c_locale(void)
{
    c_locale = newlocale(LC_ALL_MASK, "C", NULL);
}

/* The first `length` characters as a decimal number. */
static bool parse_span(const char *text, size_t length, double *out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (length == 0 || strspn(text, "0123456789+-.eE") != length)
        return false;
    pthread_once(&once, make_c_locale);
    char *end;
    double value = strtod_l(text, &end, c_locale);
    if (end != text + length || !isfinite(value))
        return false;
    *out = value;
    return true;
}

bool mfl_parse_number(const char *text, double *out)
{
    return parse_span(text, strlen(text), out);
}

int mfl_parse_numbers(const char *text, double *out, int most)
{
    int count = 0;
    for (text += strspn(text, BLANKS); *text; text += strspn(text, BLANKS)) {
        if (count > 0 && *text == ',')
            text += 1 + strspn(text + 1, BLANKS);
        size_t length = strcspn(text, BLANKS ",");
        if (count >= most || !parse_span(text, length, &out[count++]))
            return -1;
        text += length;
    }
    return count;
}

/* Swapping two neighbours counts as one edit, since that is the commonest slip. */
size_t mfl_edit_distance(const char *a, const char *b)
{
    size_t width = strlen(b) + 1, height = strlen(a) + 1;
    size_t *rows = mfl_alloc(3 * width, sizeof *rows);
    for (size_t i = 0; i < height; i++) {
        size_t *row = rows + i % 3 * width, *above = rows + (i + 2) % 3 * width, *before = rows + (i + 1) % 3 * width;
        for (size_t j = 0; j < width; j++) {
            if (i == 0 || j == 0) {
                row[j] = i + j;
                continue;
            }
            row[j] = MFL_MIN(MFL_MIN(above[j], row[j - 1]) + 1, above[j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                row[j] = MFL_MIN(row[j], before[j - 2] + 1);
        }
    }
    size_t distance = rows[(height - 1) % 3 * width + width - 1];
    free(rows);
    return distance;
}

void mfl_nearest_offer(struct mfl_nearest *nearest, const char *candidate)
{
    size_t typed_length = strlen(nearest->typed), length = strlen(candidate);
    if (typed_length > 2 * length)
        return;
    size_t edits = mfl_edit_distance(nearest->typed, candidate);
    if (typed_length >= 2 && strncmp(nearest->typed, candidate, typed_length) == 0)
        edits = MFL_MIN(edits, 1);
    if (edits <= (length + 2) / 3 && (!nearest->best || edits < nearest->edits)) {
        nearest->best = candidate;
        nearest->edits = edits;
    }
}
