/* Exported maps on their way in and out, and stretches on theirs out, in chunks. Each lies in a file of its own until
 * it is whole. For one thread, and slow. Errors are those of the store, and -EBUSY when too many are under way. */
#pragma once

#include "maps/store/store.h"
#include "proto/wire/checksum.h"
#include "proto/wire/topic.h"

#define TRANSFER_CHUNK_BYTES 262144
#define TRANSFER_IDLE_S 60

struct transfer_ticket {
    char id[33]; /* Random, so that knowing it proves who began the transfer. */
    size_t size;
    char sha256[MFL_SHA256_HEX_SIZE];
    struct mfl_map_ref ref; /* What is pulled, or what a push was stored as. */
};

struct transfers;

struct transfers *transfers_create(const char *folder);
void transfers_destroy(struct transfers **transfers);
bool transfers_exist(const struct transfers *transfers); /* Safe on any thread. */
/* Ends those that have been idle for too long. */
void transfers_expire(struct transfers *transfers, double now_s);
/* Harmless if there is none by that id. */
void transfers_end(struct transfers *transfers, const char *id);

/* Takes the ticket's size and checksum, and fills in its id. */
int push_begin(struct transfers *transfers, struct transfer_ticket *ticket, struct mfl_err *err);
int push_chunk(struct transfers *transfers, const char *id, size_t offset, struct mfl_bytes data, size_t *received,
               struct mfl_err *err);
int push_commit(struct transfers *transfers, const char *id, const char *database, const struct mfl_import *options,
                struct mfl_map_ref *stored, struct mfl_err *err);

/* Takes the ticket's ref, and fills in all of it. */
int pull_begin(struct transfers *transfers, const char *database, struct transfer_ticket *ticket, struct mfl_err *err);
/* The same for a file that is there already, and is left there. */
int pull_begin_file(struct transfers *transfers, const char *path, struct transfer_ticket *ticket, struct mfl_err *err);
/* The bytes hold until the next call. There are none at the end. */
int pull_chunk(struct transfers *transfers, const char *id, size_t offset, struct mfl_bytes *data, struct mfl_err *err);
