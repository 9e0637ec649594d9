/* Reading and building the little-endian records that bags and ROS messages are made of. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "proto/base/memory.h"

/* Reading past the end gives zeros and sets `overrun`, so that a parser need check only once. */
struct cursor {
    const uint8_t *bytes;
    size_t size, at;
    bool overrun;
};

/* The next `size` bytes, as a cursor of their own. */
static inline struct cursor cursor_take(struct cursor *cursor, uint64_t size)
{
    if (size > cursor->size - cursor->at) {
        cursor->overrun = true;
        return (struct cursor){.bytes = cursor->bytes, .overrun = true};
    }
    cursor->at += size;
    return (struct cursor){cursor->bytes + cursor->at - size, size};
}

static inline uint64_t cursor_uint(struct cursor *cursor, size_t size)
{
    struct cursor field = cursor_take(cursor, size);
    uint64_t value = 0;
    for (size_t i = field.size; i > 0; i--)
        value = value << 8 | field.bytes[i - 1];
    return value;
}

static inline uint64_t cursor_big_uint(struct cursor *cursor, size_t size)
{
    uint64_t reversed = cursor_uint(cursor, size);
    return size ? __builtin_bswap64(reversed) >> (64 - 8 * size) : 0;
}

/* Bytes behind their 32-bit count. */
static inline struct cursor cursor_string(struct cursor *cursor)
{
    return cursor_take(cursor, cursor_uint(cursor, 4));
}

static inline struct cursor cursor_of_text(const char *text)
{
    return (struct cursor){(const uint8_t *)text, strlen(text)};
}

static inline bool cursor_starts_with(struct cursor cursor, const char *text)
{
    return cursor.size >= strlen(text) && memcmp(cursor.bytes, text, strlen(text)) == 0;
}

static inline bool cursor_equals(struct cursor cursor, const char *text)
{
    return cursor.size == strlen(text) && cursor_starts_with(cursor, text);
}

/* As a C string. False if it does not fit. */
static inline bool cursor_copy(struct cursor cursor, char *out, size_t size)
{
    if (cursor.size >= size)
        return false;
    memcpy(out, cursor.bytes, cursor.size);
    out[cursor.size] = '\0';
    return true;
}

/* All zero is empty. Release with free(bytes). */
struct buffer {
    uint8_t *bytes;
    size_t size, capacity;
};

/* Adds `size` uninitialised bytes and returns them. */
static inline uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    buffer->bytes = mfl_reserve(buffer->bytes, &buffer->capacity, buffer->size + size, 1);
    buffer->size += size;
    return buffer->bytes + buffer->size - size;
}

static inline void buffer_put(struct buffer *buffer, const void *bytes, size_t size)
{
    if (size > 0)
        memcpy(buffer_extend(buffer, size), bytes, size);
}

static inline void buffer_set_uint(struct buffer *buffer, size_t at, uint64_t value, size_t size)
{
    for (size_t i = 0; i < size; i++, value >>= 8)
        buffer->bytes[at + i] = (uint8_t)value;
}

static inline void buffer_uint(struct buffer *buffer, uint64_t value, size_t size)
{
    buffer_extend(buffer, size);
    buffer_set_uint(buffer, buffer->size - size, value, size);
}

static inline void buffer_string(struct buffer *buffer, const char *text)
{
    buffer_uint(buffer, strlen(text), 4);
    buffer_put(buffer, text, strlen(text));
}
