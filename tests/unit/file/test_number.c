/* The C library is the reference. */
#include "tests/unit/file/reading.h"

#include "proto/file/number.h"

#define TRIALS 50000

static double any_double(struct mfl_random *random)
{
    double size = pow(10, mfl_random_uniform(random, -1, 1) * (pick(random, 10) ? 12 : 300));
    double value = size * mfl_random_normal(random), step = pow(10, (double)pick(random, 7));
    return pick(random, 2) || fabs(value) > 1e15 ? value : round(value * step) / step;
}

static void reads_the_nearest_double(void **state)
{
    (void)state;
    struct mfl_random random = {1};
    for (int i = 0; i < TRIALS; i++) {
        char text[400];
        int digits = (int)pick(&random, 22);
        snprintf(text, sizeof text, i % 2 ? "%+.*e" : "%.*f", digits, any_double(&random));
        double want = strtod(text, NULL), got;
        char mark = i % 3 ? '.' : ',', *point = strchr(text, '.');
        if (point)
            *point = mark;
        assert_ptr_equal(mfl_scan_number(text, mark, 0, &got), text + strlen(text));
        if (got != want)
            fail_msg("'%s' gave %.17g", text, got);
    }
}

static void a_shift_rounds_only_once(void **state)
{
    (void)state;
    double got;
    mfl_scan_number("1714564800123456789", '.', -9, &got);
    assert_true(got == 1714564800.123456789);
}

static void stops_at_what_is_no_number(void **state)
{
    (void)state;
    double value;
    static const char *const none[] = {"", "-", ".", "e5", "nan", "+-1", " 1"};
    for (size_t i = 0; i < COUNT(none); i++)
        assert_null(mfl_scan_number(none[i], '.', 0, &value));
    assert_string_equal(mfl_scan_number("1e+", '.', 0, &value), "e+");
    assert_string_equal(mfl_scan_number("0x10", '.', 0, &value), "x10");
    assert_string_equal(mfl_scan_number("1, 2", ',', 0, &value), ", 2");
}

static void writes_what_printf_would(void **state)
{
    (void)state;
    struct mfl_random random = {2};
    for (int i = 0; i < TRIALS; i++) {
        double value = i % 8 ? any_double(&random) : (double)pick(&random, 4000) / 16; /* Those have ties. */
        int decimals = (int)pick(&random, 10);
        char got[MFL_NUMBER_SIZE], want[400];
        *mfl_put_rounded(got, value, decimals) = '\0';
        snprintf(want, sizeof want, "%.*f", decimals, value);
        if (strtod(got, NULL) != strtod(want, NULL))
            fail_msg("%s is not %s", got, want);
        *mfl_put_exact(got, value) = '\0';
        if (strtod(got, NULL) != value)
            fail_msg("%s is not %.17g", got, value);
        *mfl_put_significant(got, value) = '\0';
        assert_near(strtod(got, NULL), value, 5.001e-6 * fabs(value));
    }
}

static void writes_no_more_than_it_must(void **state)
{
    (void)state;
    char text[MFL_NUMBER_SIZE];
    *mfl_put_rounded(text, -0.00004, 4) = '\0';
    assert_string_equal(text, "0");
    *mfl_put_rounded(text, 9.99996, 4) = '\0';
    assert_string_equal(text, "10");
    *mfl_put_exact(text, 5000.01) = '\0';
    assert_string_equal(text, "5000.01");
    assert_ptr_equal(mfl_put_exact(text, NAN), text);
    assert_ptr_equal(mfl_put_significant(text, -INFINITY), text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_the_nearest_double),    cmocka_unit_test(a_shift_rounds_only_once),
        cmocka_unit_test(stops_at_what_is_no_number),  cmocka_unit_test(writes_what_printf_would),
        cmocka_unit_test(writes_no_more_than_it_must),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
