#include "proto/base/error.h"

#include <stdarg.h>
#include <stdio.h>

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
