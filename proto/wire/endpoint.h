/* Endpoints: ipc://PATH and tcp://HOST:PORT. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

#define MFL_DEFAULT_CONTROL "ipc:///run/mfld/control"
#define MFL_DEFAULT_PUBLISH "ipc:///run/mfld/pose"

enum mfl_socket_side { MFL_BIND, MFL_CONNECT };

struct mfl_tcp {
    char host[256]; /* An IPv6 address has lost its brackets. */
    int port;
};

/* Checks the form alone, touching neither files nor the network. */
int mfl_endpoint_check(const char *endpoint, enum mfl_socket_side side, struct mfl_err *err);
/* The file behind an ipc endpoint, or NULL. */
const char *mfl_endpoint_path(const char *endpoint);
/* False unless it is tcp://HOST:PORT and nothing more. */
bool mfl_endpoint_tcp(const char *endpoint, struct mfl_tcp *out);
/* Whether it is ipc or loopback. */
bool mfl_endpoint_is_local(const char *endpoint);

/* Makes an ipc path safe to bind, for ZeroMQ would replace whatever is there: locks PATH.lock, then refuses a file
 * that is no socket (-EEXIST) and a socket in use (-EADDRINUSE). Returns the lock's descriptor. */
int mfl_ipc_claim(const char *path, struct mfl_err *err);
/* Removes the socket file and the lock. */
void mfl_ipc_release(const char *path, int lock_fd);
/* 0 if something listens there and lets this process in, or else connect's negative errno. */
int mfl_ipc_probe(const char *path);

/* From a host's name to its address, with no waiting. ZeroMQ would look names up on the one thread that carries every
 * socket's messages, so it is only ever given numbers. */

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
