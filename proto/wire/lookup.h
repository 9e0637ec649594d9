/* From a host's name to its address, with no waiting. ZeroMQ would look names up on the one thread that carries every
 * socket's messages, so it is only ever given numbers. */
#pragma once

#include "proto/wire/endpoint.h"

struct mfl_address {
    char endpoint[128]; /* ipc://PATH or tcp://NUMBER:PORT; empty for none. */
};

/* The address that needs no lookup: a path, a number, or the first guess for localhost. True if it is final. */
bool mfl_address_of(const char *endpoint, struct mfl_address *out);

struct mfl_lookup;

/* Looks the name up on a thread of its own. Of several addresses it takes the first to accept a connection. If none
 * does, it stays with the last one as long as the name has it. */
struct mfl_lookup *mfl_lookup_start(const char *endpoint, const struct mfl_address *last);
/* -EAGAIN while it runs; then 0, or -ENOENT with the resolver's reason. */
int mfl_lookup_result(const struct mfl_lookup *lookup, struct mfl_address *out, struct mfl_err *err);
/* Does not wait for it to end. Clears *lookup; harmless if already NULL. */
void mfl_lookup_release(struct mfl_lookup **lookup);
