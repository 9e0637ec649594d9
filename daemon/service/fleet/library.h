/* The map versions in memory. Robots share them, and each goes when its last user does. */
#pragma once

#include "maps/store/store.h"

/* Read-only, apart from the count. */
struct lent_map {
    struct mfl_map *map;
    struct mfl_version version;
    struct library *library;
    size_t users;
};

struct library *library_create(void);
void library_destroy(struct library **library); /* Once everything has been returned. */

/* Looks the version up in the database, and loads it unless it is in memory. Slow; for one thread at a time. */
int library_borrow(struct library *library, const char *database, const struct mfl_map_ref *ref, struct lent_map **out,
                   struct mfl_err *err);
/* These are safe on any thread. The first two take NULL. */
struct lent_map *library_share(struct lent_map *lent);
void library_return(struct lent_map **lent);
size_t library_size(struct library *library);
