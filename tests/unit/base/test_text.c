#include "tests/unit/unit.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/base/text.h"

static void names_are_plain_and_short(void **state)
{
    (void)state;
    struct mfl_err err;
    char name[MFL_NAME_SIZE + 1] = "";
    assert_int_equal(mfl_name_check("map", "Hall_2.east-1", &err), 0);
    assert_int_equal(mfl_name_check("map", memset(name, 'a', MFL_NAME_SIZE - 1), &err), 0);
    assert_int_equal(mfl_name_check("map", memset(name, 'a', MFL_NAME_SIZE), &err), -EINVAL);
    const char *const bad[] = {"", "-a", "..", "a/b", "a b", "a@1", "a%s", "a'", "h\xc3\xa4ll", "a\x1b[2J"};
    for (size_t i = 0; i < COUNT(bad); i++) {
        assert_int_equal(mfl_name_check("map", bad[i], &err), -EINVAL);
        assert_non_null(strstr(err.text, "map name"));
        assert_null(strchr(err.text, '\x1b'));
    }
}

static void utf8_must_be_well_formed(void **state)
{
    (void)state;
    const char *const good[] = {"", "a", "\xc2\xb5T", "\xe2\x82\xac", "\xf4\x8f\xbf\xbf"};
    const char *const bad[] = {"\x80", "\xc0\xaf", "\xe2\x82", "\xe2(\xac", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xff"};
    for (size_t i = 0; i < COUNT(good); i++)
        assert_true(mfl_utf8_valid(good[i], strlen(good[i])));
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(mfl_utf8_valid(bad[i], strlen(bad[i])));
}

static void escaping_keeps_letters_and_shows_controls(void **state)
{
    (void)state;
    char out[64];
    assert_string_equal(mfl_escape(out, sizeof out, "5 \xc2\xb5T\n\x1b\x7f\xe4"), "5 \xc2\xb5T\\x0a\\x1b\\x7f\\xe4");
    assert_string_equal(mfl_escape(out, sizeof out, "\xc2\x9b\xe2\x80\xa8"), "\\xc2\\x9b\\xe2\\x80\\xa8");
    assert_string_equal(mfl_escape(out, 3, "a\xc2\xb5"), "a");
}

static void any_bytes_escape_to_harmless_text(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    for (int round = 0; round < 5000; round++) {
        char text[17] = "", out[80], again[80];
        for (size_t i = 0; i < sizeof text - 1; i++)
            text[i] = (char)mfl_random_bits(&random);
        size_t size = 1 + mfl_random_bits(&random) % sizeof out;
        mfl_escape(out, size, text);
        assert_true(strlen(out) < size && mfl_utf8_valid(out, strlen(out)));
        for (const char *c = out; *c; c++)
            assert_true((unsigned char)*c >= ' ');
        assert_string_equal(mfl_escape(again, sizeof again, out), out);
    }
}

static void numbers_are_whole_texts_and_finite(void **state)
{
    (void)state;
    double out[3];
    assert_true(mfl_parse_number("-1.5e2", out));
    assert_near(out[0], -150, 0);
    const char *const bad[] = {"", "-", "1x", "1,5", "1e", "nan", "inf", "1e999", "0x10", "1 2"};
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(mfl_parse_number(bad[i], out));

    assert_int_equal(mfl_parse_numbers(" 1, -2\t.5 ", out, 3), 3);
    assert_near(out[0] + out[1] + out[2], -0.5, 0);
    const char *const bad_lists[] = {"1,2,3,4", "1,,2", ",1", "1,", "1-2", "1,nan"};
    for (size_t i = 0; i < COUNT(bad_lists); i++)
        assert_int_equal(mfl_parse_numbers(bad_lists[i], out, 3), -1);
}

static const char *nearest_to(const char *typed)
{
    struct mfl_nearest nearest = {.typed = typed};
    mfl_nearest_offer(&nearest, "status");
    mfl_nearest_offer(&nearest, "relocalize");
    return nearest.best;
}

static void only_a_close_word_is_suggested(void **state)
{
    (void)state;
    assert_int_equal(mfl_edit_distance("", "map"), 3);
    assert_int_equal(mfl_edit_distance("kitten", "sitting"), 3);
    assert_int_equal(mfl_edit_distance("mpa", "map"), 1);
    assert_string_equal(nearest_to("stauts"), "status");
    assert_string_equal(nearest_to("reloc"), "relocalize");
    assert_null(nearest_to("banana"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_are_plain_and_short),
        cmocka_unit_test(utf8_must_be_well_formed),
        cmocka_unit_test(escaping_keeps_letters_and_shows_controls),
        cmocka_unit_test(any_bytes_escape_to_harmless_text),
        cmocka_unit_test(numbers_are_whole_texts_and_finite),
        cmocka_unit_test(only_a_close_word_is_suggested),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
