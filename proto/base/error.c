#include "proto/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"

static const struct {
    const char *code;
    int number;
} codes[] = {{"invalid", EINVAL},   {"bad_request", EINVAL}, {"unknown_command", ENOSYS},   {"denied", EACCES},
             {"not_found", ENOENT}, {"damaged", EBADMSG},    {"too_large", EFBIG},          {"busy", EBUSY},
             {"no_space", ENOSPC},  {"timeout", ETIMEDOUT},  {"unreachable", ECONNREFUSED}, {"usage", MFL_EUSAGE}};

const char *mfl_error_code(int status)
{
    for (size_t i = 0; i < COUNT(codes); i++)
        if (status == -codes[i].number)
            return codes[i].code;
    return "failed";
}

int mfl_error_status(const char *code)
{
    for (size_t i = 0; code && i < COUNT(codes); i++)
        if (strcmp(code, codes[i].code) == 0)
            return -codes[i].number;
    return -EIO;
}

void mfl_err_set(struct mfl_err *err, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(err->text, sizeof err->text, format, args);
    va_end(args);
}

void mfl_err_prefix(struct mfl_err *err, const char *format, ...)
{
    struct mfl_err context, cause = *err;
    va_list args;
    va_start(args, format);
    vsnprintf(context.text, sizeof context.text, format, args);
    va_end(args);
    mfl_err_set(err, "%s: %s", context.text, cause.text);
}

void mfl_warn(const char *format, ...)
{
    char text[2048], shown[4 * sizeof text];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    fprintf(stderr, "%s: %s\n", program_invocation_short_name, mfl_escape(shown, sizeof shown, text));
}
