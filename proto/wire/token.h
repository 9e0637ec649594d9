/* Reads msgpack one token at a time, within bounds and without allocating. msgpack-c's own unpacker reserves
 * whatever a header declares, which lets five bytes claim gigabytes. */
#pragma once

#include <stdint.h>

#include "proto/wire/topic.h"

enum mfl_token_type {
    MFL_TOKEN_NIL,
    MFL_TOKEN_BOOL,
    MFL_TOKEN_INTEGER,
    MFL_TOKEN_REAL, /* Also an integer past INT64_MAX. */
    MFL_TOKEN_STRING,
    MFL_TOKEN_BINARY,
    MFL_TOKEN_EXTENSION,
    MFL_TOKEN_ARRAY,
    MFL_TOKEN_MAP,
};

struct mfl_token {
    enum mfl_token_type type;
    union {
        bool boolean;
        int64_t integer;
        double real;
        struct mfl_bytes bytes;
        size_t count; /* The items or pairs that follow; never more than the bytes left. */
    };
};

struct mfl_cursor {
    const uint8_t *at, *end;
};

static inline struct mfl_cursor mfl_cursor_over(struct mfl_bytes bytes)
{
    const uint8_t *start = bytes.size ? bytes.data : (const void *)"";
    return (struct mfl_cursor){start, start + bytes.size};
}

/* False where the bytes end early or are not msgpack. */
bool mfl_token_next(struct mfl_cursor *cursor, struct mfl_token *token);
/* Passes over one value with all that it holds, if that nests no more than `levels` deep. */
bool mfl_token_skip(struct mfl_cursor *cursor, unsigned levels);
