#include "proto/file/table/internal.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/file/lines.h"
#include "proto/file/number.h"

/* Fewer times than this show no rate. */
#define ENOUGH_TIMES 8
/* The years 2001 to 2099, and the longest usual step of a clock that is taken to show them. */
#define FIRST_DATE_S 1e9
#define LAST_DATE_S 4.1e9
#define LONGEST_STEP_S 100
/* In nanoseconds this is 2 kHz; in any other unit it is too slow for a robot. */
#define SHORTEST_STEP_NS 5e5
/* Beyond these, a step or a time is no count of seconds. */
#define DOUBTFUL_STEP 5
#define DOUBTFUL_TIME 1e11

/* Takes `width` digits, and one of the marks if it follows them. */
static bool take_field(const char **text, int width, const char *marks, int *out)
{
    *out = 0;
    for (int i = 0; i < width; i++, ++*text) {
        if (!mfl_is_digit(**text))
            return false;
        *out = *out * 10 + (**text - '0');
    }
    *text += **text && strchr(marks, **text);
    return true;
}

static bool take_zone(const char *text, int *offset_s)
{
    text += *text == ' ';
    int sign = *text == '-' ? -1 : 1, hours = 0, minutes = 0;
    if (*text == '+' || *text == '-') {
        text++;
        if (!take_field(&text, 2, ":", &hours) || (*text && !take_field(&text, 2, "", &minutes)) || *text)
            return false;
    }
    *offset_s = sign * (hours * 3600 + minutes * 60);
    return hours < 24 && minutes < 60 && (!*text || strcasecmp(text, "Z") == 0 || strcasecmp(text, "UTC") == 0);
}

bool mfl_time_from_iso(const char *text, double *t_s)
{
    int year, month, day, hour, minute, second, offset_s;
    if (!take_field(&text, 4, "-", &year) || !take_field(&text, 2, "-", &month) || !take_field(&text, 2, "", &day) ||
        !*text || !strchr("Tt ", *text++) || !take_field(&text, 2, ":", &hour) || !take_field(&text, 2, ":", &minute) ||
        !take_field(&text, 2, "", &second))
        return false;
    const char *fraction = text + (*text == '.' || *text == ',');
    int decimals = fraction > text ? (int)strspn(fraction, "0123456789") : 0;
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    time_t midnight_s = timegm(&date);
    if (!take_zone(fraction + decimals, &offset_s) || date.tm_mon != month - 1 || hour > 23 || minute > 59 ||
        second > 60)
        return false;
    /* Through text, so that the result is the very double that the same time in seconds gives. */
    long long whole_s = midnight_s + hour * 3600LL + minute * 60LL + second - offset_s;
    char seconds[2 * MFL_NUMBER_SIZE];
    snprintf(seconds, sizeof seconds, "%lld.%.*s", MFL_MAX(whole_s, 0), MFL_MIN(decimals, 18), fraction);
    mfl_scan_number(seconds, '.', 0, t_s);
    *t_s += (double)MFL_MIN(whole_s, 0);
    return true;
}

const char *mfl_time_of_day(const char *text, double *t_s)
{
    int hour, minute, second;
    if (!take_field(&text, 2, "", &hour) || *text++ != ':' || !take_field(&text, 2, "", &minute) || *text++ != ':' ||
        !take_field(&text, 2, "", &second) || hour > 23 || minute > 59 || second > 60)
        return NULL;
    *t_s = hour * 3600 + minute * 60 + second;
    if (!*text || !strchr(".,:", *text) || !mfl_is_digit(text[1]))
        return text;
    double worth_s = 1;
    while (mfl_is_digit(*++text))
        *t_s += (*text - '0') * (worth_s /= 10);
    return text;
}

/* The median of the steps that are not zero, or 0. */
static double usual_step(double *times, size_t count)
{
    size_t steps = 0;
    for (size_t i = 1; i < count; i++) {
        double step = fabs(times[i] - times[i - 1]);
        if (step > 0)
            times[steps++] = step;
    }
    return steps ? mfl_median(times, steps) : 0;
}

int mfl_time_find_unit(double *times, size_t count, int *shift, struct mfl_err *err)
{
    *shift = 0;
    if (count == 0)
        return 0;
    double size = fabs(times[count / 2]), step = usual_step(times, count);
    for (; *shift >= -9; *shift -= 3) {
        double scale = pow(10, -*shift);
        if (size >= FIRST_DATE_S * scale && size <= LAST_DATE_S * scale && step <= LONGEST_STEP_S * scale)
            return 0;
    }
    bool steady = count >= ENOUGH_TIMES;
    *shift = step >= SHORTEST_STEP_NS && (steady || step < LONGEST_STEP_S * 1e9) ? -9 : 0;
    if (*shift)
        return 0;
    if (size < DOUBTFUL_TIME && (!steady || step < DOUBTFUL_STEP)) {
        if (!steady || step == 0 || step != floor(step))
            return 0;
        return mfl_fail(err, 1, "times step by %g, read as seconds; if they are milliseconds, name the column t_ms",
                        step);
    }
    return mfl_fail(err, -EINVAL,
                    "cannot tell the unit of times near %.15g that step by %g: name the column t_s, t_ms, t_us or t_ns",
                    size, step);
}
