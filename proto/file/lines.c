#include "proto/file/lines.h"

#include <fcntl.h>
#include <iconv.h>
#include <math.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"
#include "proto/file/output.h"

#define CHUNK_BYTES 32768
#define SIGNATURE_BYTES 8
/* Stands in for NUL, which would end a line early. It also ends files from DOS. */
#define SUBSTITUTE '\x1a'

struct mfl_lines {
    char *path;
    struct mfl_byte_stream stream;
    int fd; /* Or -1. */
    bool at_end, wide;
    iconv_t decoder; /* If wide. */
    size_t number;
    size_t raw_size;   /* Read, and not yet decoded. */
    size_t start, end; /* Decoded, and not yet handed out. A NUL follows. */
    char raw[CHUNK_BYTES];
    char text[MFL_MAX_LINE_BYTES + 2 * CHUNK_BYTES];
};

struct signature {
    const char *bytes;
    size_t size;
    const char *meaning;
};

#define SIGNATURE(bytes, meaning)                                                                                      \
    {                                                                                                                  \
        bytes, sizeof(bytes) - 1, meaning                                                                              \
    }

static const struct signature byte_order_marks[] = {
    SIGNATURE("\xef\xbb\xbf", NULL),   SIGNATURE("\xff\xfe\0\0", "UTF-32LE"), SIGNATURE("\0\0\xfe\xff", "UTF-32BE"),
    SIGNATURE("\xff\xfe", "UTF-16LE"), SIGNATURE("\xfe\xff", "UTF-16BE"),
};

static const struct signature other_formats[] = {
    SIGNATURE("\x1f\x8b", "compressed with gzip: unpack it, or convert it with mflctl import"),
    SIGNATURE("\x28\xb5\x2f\xfd", "compressed with zstd: unpack it, or convert it with mflctl import"),
    SIGNATURE("\xfd\x37zXZ", "compressed with xz: unpack it first"),
    SIGNATURE("PK\3\4", "a workbook or a zip archive: save it as CSV, or unpack it"),
    SIGNATURE("\xd0\xcf\x11\xe0", "a workbook: save it as CSV"),
    SIGNATURE("#ROSBAG", "a ROS bag: convert it with mflctl import"),
    SIGNATURE("\x89MCAP", "an MCAP recording: convert it with mflctl import"),
    SIGNATURE("SQLite f", "an SQLite database, where a text file should be"),
};

static const struct signature *find_signature(const char *bytes, size_t size, const struct signature *signatures,
                                              size_t count)
{
    for (const struct signature *s = signatures; s < signatures + count; s++)
        if (size >= s->size && memcmp(bytes, s->bytes, s->size) == 0)
            return s;
    return NULL;
}

static int read_file(void *fd, void *out, size_t size, struct mfl_err *err)
{
    ssize_t got;
    do
        got = read(*(int *)fd, out, size);
    while (got < 0 && errno == EINTR);
    return got < 0 ? mfl_fail(err, -EIO, "%s", strerror(errno)) : (int)got;
}

static int read_raw(struct mfl_lines *lines, struct mfl_err *err)
{
    int got =
        lines->stream.read(lines->stream.context, lines->raw + lines->raw_size, CHUNK_BYTES - lines->raw_size, err);
    if (got < 0)
        return mfl_fail_within(err, got, "cannot read %s", lines->path);
    lines->raw_size += (size_t)got;
    lines->at_end = got == 0;
    return 0;
}

static void drop_raw(struct mfl_lines *lines, size_t size)
{
    lines->raw_size -= size;
    memmove(lines->raw, lines->raw + size, lines->raw_size);
}

/* Text that starts in ASCII shows UTF-16 by its NULs, even with no mark. */
static const char *unmarked_encoding(const char *bytes, size_t size)
{
    if (size >= 4 && bytes[0] && !bytes[1] && bytes[2] && !bytes[3])
        return "UTF-16LE";
    if (size >= 4 && !bytes[0] && bytes[1] && !bytes[2] && bytes[3])
        return "UTF-16BE";
    return NULL;
}

static int find_encoding(struct mfl_lines *lines, struct mfl_err *err)
{
    while (lines->raw_size < SIGNATURE_BYTES && !lines->at_end) {
        int rc = read_raw(lines, err);
        if (rc < 0)
            return rc;
    }
    const struct signature *other = find_signature(lines->raw, lines->raw_size, other_formats, COUNT(other_formats));
    if (other)
        return mfl_fail(err, -EINVAL, "%s is %s", lines->path, other->meaning);
    const struct signature *mark =
        find_signature(lines->raw, lines->raw_size, byte_order_marks, COUNT(byte_order_marks));
    const char *encoding = mark ? mark->meaning : unmarked_encoding(lines->raw, lines->raw_size);
    drop_raw(lines, mark ? mark->size : 0);
    if (!encoding)
        return 0;
    lines->decoder = iconv_open("UTF-8", encoding);
    lines->wide = (intptr_t)lines->decoder != -1;
    if (!lines->wide)
        return mfl_fail(err, -ENOTSUP, "%s: this system cannot decode %s: save it as UTF-8", lines->path, encoding);
    return 0;
}

static int start(const char *path, int fd, struct mfl_byte_stream stream, struct mfl_lines **out, struct mfl_err *err)
{
    struct mfl_lines *lines = mfl_alloc(1, sizeof *lines);
    lines->path = mfl_strdup(path);
    lines->fd = fd;
    lines->stream = fd < 0 ? stream : (struct mfl_byte_stream){&lines->fd, read_file};
    int rc = fd < 0 ? 0 : mfl_guard_input(fd, path, err);
    if (rc == 0)
        rc = find_encoding(lines, err);
    if (rc < 0)
        mfl_lines_close(&lines);
    else
        *out = lines;
    return rc;
}

int mfl_lines_open_stream(const char *path, struct mfl_byte_stream stream, struct mfl_lines **out, struct mfl_err *err)
{
    return start(path, -1, stream, out, err);
}

int mfl_lines_open(const char *path, struct mfl_lines **out, struct mfl_err *err)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        int code = errno > 0 ? -errno : -EIO;
        return mfl_fail(err, code, "cannot open %s: %s", path, strerror(-code));
    }
    return start(path, fd, (struct mfl_byte_stream){0}, out, err);
}

void mfl_lines_close(struct mfl_lines **lines)
{
    if (!*lines)
        return;
    if ((*lines)->wide)
        iconv_close((*lines)->decoder);
    if ((*lines)->fd >= 0)
        close((*lines)->fd);
    free((*lines)->path);
    free(*lines);
    *lines = NULL;
}

/* Moves raw bytes behind the text. A character that the file's end cuts in two is dropped. */
static int decode(struct mfl_lines *lines, struct mfl_err *err)
{
    char *from = lines->raw, *first = lines->text + lines->end, *to = first;
    size_t left = lines->raw_size, room = sizeof lines->text - 1 - lines->end;
    if (!lines->wide) {
        to = mempcpy(to, from, left);
        left = 0;
    } else if (iconv(lines->decoder, &from, &left, &to, &room) == (size_t)-1 && errno == EILSEQ && to == first) {
        return mfl_fail(err, -EILSEQ, "%s:%zu: the file starts as UTF-16 or UTF-32, but this line is neither",
                        lines->path, lines->number + 1);
    }
    drop_raw(lines, lines->at_end && to == first ? lines->raw_size : lines->raw_size - left);
    for (char *nul = first; (nul = memchr(nul, '\0', (size_t)(to - nul)));)
        *nul = SUBSTITUTE;
    *to = '\0';
    lines->end = (size_t)(to - lines->text);
    return 0;
}

static int refill(struct mfl_lines *lines, struct mfl_err *err)
{
    lines->end -= lines->start;
    memmove(lines->text, lines->text + lines->start, lines->end);
    lines->start = 0;
    int rc = lines->at_end || lines->raw_size == CHUNK_BYTES ? 0 : read_raw(lines, err);
    return rc < 0 ? rc : decode(lines, err);
}

int mfl_lines_next(struct mfl_lines *lines, struct mfl_line *out, struct mfl_err *err)
{
    char *text;
    size_t size;
    for (;;) {
        text = lines->text + lines->start;
        size = strcspn(text, "\r\n");
        if (size > MFL_MAX_LINE_BYTES)
            return mfl_fail(err, -EFBIG, "%s:%zu: the line is longer than the limit of %d bytes; is this a text file?",
                            lines->path, lines->number + 1, MFL_MAX_LINE_BYTES);
        if (text[size] == '\n' || (text[size] == '\r' && text[size + 1]) || (lines->at_end && lines->raw_size == 0))
            break;
        int rc = refill(lines, err);
        if (rc < 0)
            return rc;
    }
    const char *ending = !text[size] ? "" : text[size] == '\n' ? "\n" : text[size + 1] == '\n' ? "\r\n" : "\r";
    lines->start += size + strlen(ending);
    /* A power cut leaves NULs at the end. */
    while (!*ending && size > 0 && text[size - 1] == SUBSTITUTE)
        size--;
    if (!*ending && size == 0)
        return 0;
    text[size] = '\0';
    *out = (struct mfl_line){text, size, ++lines->number, ending, NAN};
    return 1;
}

static bool is_ascii(const char *text, size_t size)
{
    uint64_t seen = 0, word;
    size_t i = 0;
    for (; i + sizeof word <= size; i += sizeof word) {
        memcpy(&word, text + i, sizeof word);
        seen |= word;
    }
    for (; i < size; i++)
        seen |= (unsigned char)text[i];
    return !(seen & 0x8080808080808080);
}

void mfl_line_simplify(struct mfl_line *line)
{
    static const struct signature utf8[] = {
        SIGNATURE("\u00a0", " "), SIGNATURE("\u2009", " "), SIGNATURE("\u202f", " "),
        SIGNATURE("\u3000", " "), SIGNATURE("\u200b", ""),  SIGNATURE("\ufeff", ""),
        SIGNATURE("\u2212", "-"), SIGNATURE("\uff08", "("), SIGNATURE("\uff09", ")"),
    };
    static const struct signature latin1[] = {SIGNATURE("\xa0", " ")};
    if (is_ascii(line->text, line->size))
        return;
    bool is_utf8 = mfl_utf8_valid(line->text, line->size);
    char *to = line->text;
    for (const char *from = line->text, *end = from + line->size; from < end;) {
        const struct signature *found =
            find_signature(from, (size_t)(end - from), is_utf8 ? utf8 : latin1, is_utf8 ? COUNT(utf8) : COUNT(latin1));
        if (found) {
            to = mempcpy(to, found->meaning, strlen(found->meaning));
            from += found->size;
        } else {
            *to++ = *from++;
        }
    }
    *to = '\0';
    line->size = (size_t)(to - line->text);
}

char *mfl_trim(char *text)
{
    text += strspn(text, " \t");
    size_t size = strlen(text);
    while (size > 0 && mfl_is_blank(text[size - 1]))
        text[--size] = '\0';
    return text;
}
