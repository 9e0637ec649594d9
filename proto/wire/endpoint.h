/* Endpoints: ipc://PATH and tcp://HOST:PORT. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

#define MFL_DEFAULT_CONTROL "ipc:///run/mfld/control"
#define MFL_DEFAULT_PUBLISH "ipc:///run/mfld/pose"

enum mfl_side { MFL_BIND, MFL_CONNECT };

struct mfl_tcp {
    char host[256]; /* An IPv6 address has lost its brackets. */
    int port;
};

/* Checks the form alone, touching neither files nor the network. */
int mfl_endpoint_check(const char *endpoint, enum mfl_side side, struct mfl_err *err);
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
