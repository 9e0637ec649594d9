/* Numbers to and from text, in any locale, and several times as fast as strtod and printf. */
#pragma once

#include <stdbool.h>

/* Room for any number written here. */
#define MFL_NUMBER_SIZE 32

/* Reads a decimal number at the start of text, with `mark` before its fraction, and gives the double nearest to
 * that number times ten to the `shift`. Returns its end, or NULL. */
const char *mfl_scan_number(const char *text, char mark, int shift, double *out);
/* Whether text is like "12,345", whose comma may as well group thousands as start a fraction. */
bool mfl_may_group_thousands(const char *text);

/* These return the end of what they wrote, and add no NUL. What is not finite is written as nothing. */

/* Correctly rounded to at most 9 decimals, without trailing zeros. */
char *mfl_put_rounded(char *out, double value, int decimals);
/* With six significant digits or more. */
char *mfl_put_significant(char *out, double value);
/* With the digits that it takes to read back exactly. */
char *mfl_put_exact(char *out, double value);
