#include "tests/unit/file/reading.h"

#include "proto/file/lines.h"

/* Enough to cross the reader's chunks many times, at every place within a character and a line ending. */
#define LINES 6000

static void make_line(char *out, size_t index)
{
    out = stpcpy(out, "ab");
    for (size_t i = 0; i < index * 7 % 23; i++)
        out = stpcpy(out, (const char *[]){"x", "\u00b5", "\u78c1", "\U0001f9f2"}[(index + i) % 4]);
}

static void expect_lines(const char *ending)
{
    struct mfl_lines *lines;
    struct mfl_line line;
    struct mfl_err err;
    assert_ok(mfl_lines_open("f", &lines, &err), err);
    for (size_t i = 0; i < LINES; i++) {
        char want[128];
        make_line(want, i);
        assert_int_equal(mfl_lines_next(lines, &line, &err), 1);
        assert_string_equal(line.text, want);
        assert_string_equal(line.ending, ending);
        assert_int_equal(line.number, i + 1);
    }
    assert_int_equal(mfl_lines_next(lines, &line, &err), 0);
    mfl_lines_close(&lines);
}

static void every_encoding_and_ending_gives_the_same_lines(void **state)
{
    (void)state;
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
    static const char *const endings[] = {"\n", "\r\n", "\r"};
    char *text = mfl_alloc(LINES, 128);
    for (size_t e = 0; e < COUNT(endings); e++) {
        char *unmarked = stpcpy(text, "\ufeff"), *end = unmarked;
        for (size_t i = 0; i < LINES; i++) {
            make_line(end, i);
            end = stpcpy(end + strlen(end), endings[e]);
        }
        for (size_t i = 0; i < COUNT(encodings) + 3; i++) {
            write_encoded("f", i < COUNT(encodings) ? text : unmarked, encodings[i % COUNT(encodings)]);
            expect_lines(endings[e]);
        }
    }
    free(text);
}

/* The last line's text, or else the error. */
static const char *read_to_end(const char *bytes, size_t size)
{
    static struct mfl_err result;
    struct mfl_lines *lines = NULL;
    struct mfl_line line;
    write_bytes("f", bytes, size);
    int rc = mfl_lines_open("f", &lines, &result);
    while (rc >= 0 && (rc = mfl_lines_next(lines, &line, &result)) > 0)
        mfl_err_set(&result, "%s", line.text);
    mfl_lines_close(&lines);
    return result.text;
}

#define READ_TO_END(bytes) read_to_end(bytes, sizeof(bytes) - 1)

static void damage_at_the_end_costs_nothing_before_it(void **state)
{
    (void)state;
    assert_string_equal(READ_TO_END("one\ntwo\n\0\0\0\0"), "two");
    assert_string_equal(READ_TO_END("one\r\ntwo\r\n\x1a"), "two");
    assert_string_equal(READ_TO_END("\xff\xfeo\0k\0!"), "ok");
}

static void a_nul_does_not_hide_the_rest_of_a_line(void **state)
{
    (void)state;
    assert_string_equal(READ_TO_END("1,2\0,3\n"), "1,2\x1a,3");
}

static void other_kinds_of_file_are_named(void **state)
{
    (void)state;
    assert_contains(READ_TO_END("\x1f\x8b\x08"), "gzip");
    assert_contains(READ_TO_END("PK\3\4...."), "save it as CSV");
    assert_contains(READ_TO_END("#ROSBAG V2.0\n"), "mflctl import");
    assert_contains(READ_TO_END("\xff\xfeo\0\n\0\x00\xdck\0"), "f:2: the file starts as UTF-16");
    struct mfl_lines *lines;
    struct mfl_err err;
    assert_int_equal(mfl_lines_open("absent", &lines, &err), -ENOENT);
    assert_contains(err.text, "absent: No such file");
    assert_true(mfl_lines_open(".", &lines, &err) < 0);
    assert_contains(err.text, "Is a directory");
}

static void a_line_may_reach_the_limit_but_not_pass_it(void **state)
{
    (void)state;
    char *text = memset(mfl_alloc(MFL_MAX_LINE_BYTES + 1, 1), 'x', MFL_MAX_LINE_BYTES + 1);
    assert_contains(read_to_end(text, MFL_MAX_LINE_BYTES), "xxxx");
    assert_contains(read_to_end(text, MFL_MAX_LINE_BYTES + 1), "f:1: the line is longer than the limit");
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_encoding_and_ending_gives_the_same_lines),
        scratch_test(damage_at_the_end_costs_nothing_before_it),
        scratch_test(a_nul_does_not_hide_the_rest_of_a_line),
        scratch_test(other_kinds_of_file_are_named),
        scratch_test(a_line_may_reach_the_limit_but_not_pass_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
