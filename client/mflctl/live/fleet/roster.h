/* A fleet file: where each robot's daemon is, and its key. */
#pragma once

#include "proto/base/memory.h"
#include "proto/base/text.h"

struct roster_entry {
    char robot[MFL_NAME_SIZE];            /* Empty for an endpoint that was named with no robot. */
    char *control, *publish, *server_key; /* Each may be NULL. Paths start from the working folder. */
};

/* All zero is empty. */
struct roster {
    struct roster_entry *items;
    size_t count, capacity;
};

/* Adds the file's robots; with no path, none. `needed` is the key that each must have, or NULL. */
int roster_read(struct roster *roster, const char *path, const char *needed, struct mfl_err *err);
/* Adds an entry with no robot, whose control and publish are both this endpoint. */
int roster_add_endpoint(struct roster *roster, const char *endpoint, struct mfl_err *err);
void roster_free(struct roster *roster);
