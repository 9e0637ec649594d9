#include "proto/wire/token.h"

#include <endian.h>
#include <string.h>

static size_t left(const struct mfl_cursor *cursor)
{
    return (size_t)(cursor->end - cursor->at);
}

static inline bool take_unsigned(struct mfl_cursor *cursor, size_t width, uint64_t *out)
{
    if (left(cursor) < width)
        return false;
    uint64_t big_endian = 0;
    memcpy((char *)&big_endian + sizeof big_endian - width, cursor->at, width);
    cursor->at += width;
    *out = be64toh(big_endian);
    return true;
}

static bool take_integer(struct mfl_cursor *cursor, size_t width, bool is_signed, struct mfl_token *token)
{
    uint64_t bits;
    if (!take_unsigned(cursor, width, &bits))
        return false;
    uint64_t sign = is_signed ? UINT64_C(1) << (8 * width - 1) : 0;
    if (!is_signed && bits > INT64_MAX)
        *token = (struct mfl_token){MFL_TOKEN_REAL, .real = (double)bits};
    else
        *token = (struct mfl_token){MFL_TOKEN_INTEGER, .integer = (int64_t)((bits ^ sign) - sign)};
    return true;
}

static bool take_float(struct mfl_cursor *cursor, struct mfl_token *token)
{
    uint64_t bits;
    if (!take_unsigned(cursor, sizeof(float), &bits))
        return false;
    union {
        uint32_t bits;
        float real;
    } number = {(uint32_t)bits};
    *token = (struct mfl_token){MFL_TOKEN_REAL, .real = number.real};
    return true;
}

static bool take_double(struct mfl_cursor *cursor, struct mfl_token *token)
{
    uint64_t bits;
    if (!take_unsigned(cursor, sizeof(double), &bits))
        return false;
    token->type = MFL_TOKEN_REAL;
    memcpy(&token->real, &bits, sizeof bits);
    return true;
}

/* What follows a header that gave a length. */
static bool take_sized(struct mfl_cursor *cursor, enum mfl_token_type type, uint64_t length, struct mfl_token *token)
{
    length += type == MFL_TOKEN_EXTENSION; /* Its type byte is not counted. */
    if (length > left(cursor))
        return false;
    token->type = type;
    if (type == MFL_TOKEN_ARRAY || type == MFL_TOKEN_MAP) {
        token->count = (size_t)length;
    } else {
        token->bytes = (struct mfl_bytes){cursor->at, (size_t)length};
        cursor->at += length;
    }
    return true;
}

static bool take_counted(struct mfl_cursor *cursor, enum mfl_token_type type, size_t width, struct mfl_token *token)
{
    uint64_t length;
    return take_unsigned(cursor, width, &length) && take_sized(cursor, type, length, token);
}

/* The tags from 0xc0 to 0xdf, but for the double's. Within each family the width doubles from one tag to the next. */
static bool take_tagged(struct mfl_cursor *cursor, unsigned tag, struct mfl_token *token)
{
    if (tag <= 0xc3) {
        *token = (struct mfl_token){tag == 0xc0 ? MFL_TOKEN_NIL : MFL_TOKEN_BOOL, .boolean = tag == 0xc3};
        return tag != 0xc1;
    }
    if (tag <= 0xc6)
        return take_counted(cursor, MFL_TOKEN_BINARY, 1U << (tag - 0xc4), token);
    if (tag <= 0xc9)
        return take_counted(cursor, MFL_TOKEN_EXTENSION, 1U << (tag - 0xc7), token);
    if (tag == 0xca)
        return take_float(cursor, token);
    if (tag <= 0xd3)
        return take_integer(cursor, 1U << (tag & 3), tag >= 0xd0, token);
    if (tag <= 0xd8)
        return take_sized(cursor, MFL_TOKEN_EXTENSION, 1U << (tag - 0xd4), token);
    if (tag <= 0xdb)
        return take_counted(cursor, MFL_TOKEN_STRING, 1U << (tag - 0xd9), token);
    return take_counted(cursor, tag <= 0xdd ? MFL_TOKEN_ARRAY : MFL_TOKEN_MAP, 2U << (tag & 1), token);
}

bool mfl_token_next(struct mfl_cursor *cursor, struct mfl_token *token)
{
    if (cursor->at == cursor->end)
        return false;
    unsigned tag = *cursor->at++;
    if (tag == 0xcb) /* The commonest by far. */
        return take_double(cursor, token);
    if (tag < 0x80 || tag >= 0xe0) {
        *token = (struct mfl_token){MFL_TOKEN_INTEGER, .integer = tag < 0x80 ? (int)tag : (int)tag - 0x100};
        return true;
    }
    if (tag < 0xa0)
        return take_sized(cursor, tag < 0x90 ? MFL_TOKEN_MAP : MFL_TOKEN_ARRAY, tag & 0x0f, token);
    if (tag < 0xc0)
        return take_sized(cursor, MFL_TOKEN_STRING, tag & 0x1f, token);
    return take_tagged(cursor, tag, token);
}

bool mfl_token_skip(struct mfl_cursor *cursor, unsigned levels)
{
    struct mfl_token token;
    if (!mfl_token_next(cursor, &token))
        return false;
    if (token.type != MFL_TOKEN_ARRAY && token.type != MFL_TOKEN_MAP)
        return true;
    if (levels == 0)
        return false;
    for (size_t values = token.type == MFL_TOKEN_MAP ? 2 * token.count : token.count; values > 0; values--)
        if (!mfl_token_skip(cursor, levels - 1))
            return false;
    return true;
}
