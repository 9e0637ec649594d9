/* Allocation that ends the process when memory runs out. Check sizes that come from input against a limit first. */
#pragma once

#include <stdlib.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define MFL_MIN(a, b) ((a) < (b) ? (a) : (b))
#define MFL_MAX(a, b) ((a) > (b) ? (a) : (b))

_Noreturn void mfl_out_of_memory(void);

/* Zeroed. Release with free(). */
__attribute__((returns_nonnull)) void *mfl_alloc(size_t count, size_t size);
__attribute__((returns_nonnull)) void *mfl_alloc_aligned(size_t count, size_t size); /* On a cache line. */
__attribute__((returns_nonnull)) void *mfl_realloc(void *items, size_t count, size_t size);
__attribute__((returns_nonnull)) char *mfl_strdup(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *mfl_format(const char *format, ...);
/* Returns items, moved if need be, with room for at least `needed`. */
__attribute__((returns_nonnull)) void *mfl_reserve(void *items, size_t *capacity, size_t needed, size_t size);

/* A growing array; all zero is empty. Release with free(array.items). */
#define MFL_ARRAY(type)                                                                                                \
    struct {                                                                                                           \
        type *items;                                                                                                   \
        size_t count, capacity;                                                                                        \
    }

/* Adds an uninitialised item and yields its address: *MFL_PUSH(&array) = item. */
#define MFL_PUSH(array)                                                                                                \
    ((array)->items = mfl_reserve((array)->items, &(array)->capacity, (array)->count + 1, sizeof *(array)->items),     \
     &(array)->items[(array)->count++])

/* Points `item` at each item in turn. An empty array's items are NULL, to which C forbids adding even 0. */
#define MFL_EACH(item, array)                                                                                          \
    for (__typeof__ (&*(array)->items)(item) = (array)->items;                                                         \
         (array)->count && (item) < (array)->items + (array)->count; (item)++)
