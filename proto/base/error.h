/* An error keeps its cause all the way to the user: the function that meets it writes the text, callers pass
 * the negative errno up, and main or the control reply shows the text once. */
#pragma once

#include <errno.h>

/* Negated like an errno. The command line was wrong, so the exit status is 2. */
#define MFL_EUSAGE 4096

struct mfl_err {
    char text[1024];
};

__attribute__((format(printf, 2, 3))) void mfl_err_set(struct mfl_err *err, const char *format, ...);
/* Puts context in front of the text: "context: cause". */
__attribute__((format(printf, 2, 3))) void mfl_err_prefix(struct mfl_err *err, const char *format, ...);

/* The word for a failure in JSON and on the control channel, such as "not_found", and the way back. */
const char *mfl_error_code(int status);
int mfl_error_status(const char *code);

/* Both yield code. They are macros so that the compiler sees a failure as non-zero. */
#define mfl_fail(err, code, ...) (mfl_err_set(err, __VA_ARGS__), (code))
#define mfl_fail_within(err, code, ...) (mfl_err_prefix(err, __VA_ARGS__), (code))

/* One escaped line on stderr, behind the program's name. */
__attribute__((format(printf, 1, 2))) void mfl_warn(const char *format, ...);
