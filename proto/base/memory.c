#include "proto/base/memory.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "proto/base/interrupt.h"

void mfl_out_of_memory(void)
{
    fprintf(stderr, "%s: out of memory\n", program_invocation_short_name);
    mfl_interrupt_clean_up();
    _Exit(EXIT_FAILURE);
}

static void *checked(void *memory)
{
    if (!memory)
        mfl_out_of_memory();
    return memory;
}

void *mfl_alloc(size_t count, size_t size)
{
    return checked(calloc(MFL_MAX(count, 1), size));
}

void *mfl_alloc_aligned(size_t count, size_t size)
{
    const size_t line = 64;
    size_t bytes = (count * size / line + 1) * line;
    return memset(checked(aligned_alloc(line, bytes)), 0, bytes);
}

void *mfl_realloc(void *items, size_t count, size_t size)
{
    return checked(reallocarray(items, MFL_MAX(count, 1), size));
}

char *mfl_strdup(const char *text)
{
    return checked(strdup(text));
}

char *mfl_format(const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    return checked(length < 0 ? NULL : text);
}

void *mfl_reserve(void *items, size_t *capacity, size_t needed, size_t size)
{
    if (items && needed <= *capacity)
        return items;
    *capacity = MFL_MAX(needed, *capacity + *capacity / 2 + 8);
    return mfl_realloc(items, *capacity, size);
}
