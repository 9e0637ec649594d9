/* ZeroMQ's own XSUB/XPUB proxy, on a thread. Its two sockets are the caller's only while it is stopped. */
#pragma once

#include <pthread.h>

#include "proto/wire/socket.h"

struct proxy {
    struct mfl_socket sources, subscribers;
    struct mfl_socket steering, steered;
    pthread_t thread;
    bool running;
};

int proxy_open(struct proxy *proxy, struct mfl_err *err);
int proxy_start(struct proxy *proxy, struct mfl_err *err);
/* Messages wait in the sockets meanwhile. */
void proxy_stop(struct proxy *proxy);
/* Also after a failure to open it. */
void proxy_close(struct proxy *proxy);
