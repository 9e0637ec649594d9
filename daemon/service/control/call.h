/* A request, from its arrival to its reply. */
#pragma once

#include "daemon/service/service.h"
#include "proto/wire/security.h"

#define MAX_CALLS 256

/* Gets the reply, which it borrows. */
struct caller {
    void (*answer)(void *context, const json_t *reply);
    void *context;
};

/* Answers once, either before it returns or when a chore is collected. */
void call_take(struct service *service, struct mfl_bytes request, const struct mfl_peer *peer, struct caller caller);
/* Answers a message that is no request at all. */
void call_refuse(struct service *service, const char *why, const struct mfl_peer *peer, struct caller caller);
