#include "proto/file/number.h"

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/lines.h"

/* Whole numbers below 2^53 and these powers are exact, so their product or quotient is rounded just once. */
#define EXACT_LIMIT 0x1p53
#define MAX_EXACT_POWER 22
static const double powers_of_ten[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                       1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
#define MAX_DECIMALS 9
#define MAX_DIGITS 400

static const char *scan_digits(const char *text, uint64_t *value)
{
    for (; mfl_is_digit(*text); text++)
        *value = *value * 10 + (uint64_t)(*text - '0');
    return text;
}

static const char *scan_exponent(const char *text, long *exponent)
{
    if (mfl_lower(*text) != 'e')
        return text;
    const char *digit = text + 1 + (text[1] == '-' || text[1] == '+');
    if (!mfl_is_digit(*digit))
        return text;
    long value = 0;
    for (; mfl_is_digit(*digit); digit++)
        value = MFL_MIN(value * 10 + (*digit - '0'), 100000);
    *exponent += text[1] == '-' ? -value : value;
    return digit;
}

/* With no decimal mark in its input, strtod does not depend on the locale. */
static double convert_slowly(const char *digits, const char *end, long exponent)
{
    char text[MAX_DIGITS + MFL_NUMBER_SIZE], *to = text;
    for (; digits < end; digits++)
        if (mfl_is_digit(*digits))
            *to++ = *digits;
    *to++ = 'e';
    *mfl_put_rounded(to, (double)exponent, 0) = '\0';
    return strtod(text, NULL);
}

const char *mfl_scan_number(const char *text, char mark, int shift, double *out)
{
    const char *digits = text + (*text == '-' || *text == '+');
    uint64_t mantissa = 0;
    const char *end = scan_digits(digits, &mantissa);
    long count = end - digits, exponent = shift;
    /* "1." is a number, but the comma of "1, 2" is no part of one. */
    if (*end == mark && (mark == '.' || mfl_is_digit(end[1]))) {
        const char *fraction = end + 1;
        end = scan_digits(fraction, &mantissa);
        count += end - fraction;
        exponent -= end - fraction;
    }
    if (count == 0 || count > MAX_DIGITS)
        return NULL;
    const char *rest = scan_exponent(end, &exponent);
    double size;
    if (count > 19 || mantissa > (uint64_t)EXACT_LIMIT || labs(exponent) > MAX_EXACT_POWER)
        size = convert_slowly(digits, end, exponent);
    else if (exponent < 0)
        size = (double)(int64_t)mantissa / powers_of_ten[-exponent];
    else
        size = (double)(int64_t)mantissa * powers_of_ten[exponent];
    *out = copysign(size, *text == '-' ? -1 : 1);
    return rest;
}

bool mfl_may_group_thousands(const char *text)
{
    text += *text == '-' || *text == '+';
    size_t lead = strspn(text, "0123456789");
    return lead >= 1 && lead <= 3 && *text != '0' && text[lead] == ',' && strspn(text + lead + 1, "0123456789") == 3 &&
           !text[lead + 4];
}

#define TEN(a) #a "0" #a "1" #a "2" #a "3" #a "4" #a "5" #a "6" #a "7" #a "8" #a "9"
static const char pairs[] = TEN(0) TEN(1) TEN(2) TEN(3) TEN(4) TEN(5) TEN(6) TEN(7) TEN(8) TEN(9);

/* The last `count` digits of value. */
static char *put_digits(char *out, uint64_t value, int count)
{
    char *at = out + count;
    for (; at - out >= 2; value /= 100) {
        at -= 2;
        memcpy(at, &pairs[2 * (value % 100)], 2);
    }
    if (at > out)
        *out = (char)('0' + value % 10);
    return out + count;
}

static char *put_fixed(char *out, bool negative, int64_t whole, int64_t fraction, int decimals)
{
    *out = '-';
    out += negative && (whole || fraction);
    int count = 1;
    while ((double)whole >= powers_of_ten[count])
        count++;
    out = put_digits(out, (uint64_t)whole, count);
    if (fraction == 0)
        return out;
    *out++ = '.';
    out = put_digits(out, (uint64_t)fraction, decimals);
    while (out[-1] == '0')
        out--;
    return out;
}

static char *put_slowly(char *out, double value)
{
    if (!isfinite(value))
        return out;
    char text[MFL_NUMBER_SIZE];
    int size = 0;
    for (int digits = 15; digits <= 17; digits++) {
        size = snprintf(text, sizeof text, "%.*g", digits, value);
        if (strtod(text, NULL) == value)
            break;
    }
    char *comma = strchr(text, ',');
    if (comma)
        *comma = '.';
    return mempcpy(out, text, (size_t)size);
}

char *mfl_put_rounded(char *out, double value, int decimals)
{
    double size = fabs(value), scale = powers_of_ten[decimals];
    if (!(size < EXACT_LIMIT))
        return put_slowly(out, value);
    int64_t whole = (int64_t)size;
    double part = size - (double)whole, scaled = part * scale;
    int64_t fraction = (int64_t)scaled;
    double excess = scaled - (double)fraction - 0.5;
    if (excess == 0) /* Only the product's own rounding can tell a true tie. */
        excess = fma(part, scale, -scaled);
    fraction += excess == 0 ? (decimals ? fraction : whole) & 1 : excess > 0;
    if ((double)fraction == scale)
        return put_fixed(out, value < 0, whole + 1, 0, decimals);
    return put_fixed(out, value < 0, whole, fraction, decimals);
}

char *mfl_put_significant(char *out, double value)
{
    double size = fabs(value);
    if (!(size < 1) || size == 0)
        return mfl_put_rounded(out, value, 5);
    int power = 1;
    while (power <= MAX_EXACT_POWER && size * powers_of_ten[power] < 1)
        power++;
    if (power > MAX_EXACT_POWER)
        return put_slowly(out, value);
    if (5 + power <= MAX_DECIMALS)
        return mfl_put_rounded(out, value, 5 + power);
    out = mfl_put_rounded(out, value * powers_of_ten[power], 5);
    *out++ = 'e';
    return put_fixed(out, true, power, 0, 0);
}

char *mfl_put_exact(char *out, double value)
{
    double size = fabs(value);
    for (int decimals = 3; decimals <= MAX_DECIMALS && size * powers_of_ten[decimals] < EXACT_LIMIT / 2; decimals += 3)
        if ((double)(int64_t)(size * powers_of_ten[decimals] + 0.5) / powers_of_ten[decimals] == size)
            return mfl_put_rounded(out, value, decimals);
    /* Times since 1970 lie here, where doubles are more than 2e-7 apart. */
    if (size >= 0x1p30)
        return mfl_put_rounded(out, value, 7);
    return put_slowly(out, value);
}
