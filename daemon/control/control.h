/* The control socket. Any number of REQ clients may be waiting for replies at once. For the main thread. */
#pragma once

#include "daemon/control/call.h"
#include "proto/wire/socket.h"

/* Binds the configuration's `control`. Release with mfl_socket_close, once no call is left to answer. */
int control_open(struct mfl_socket *router, const struct mfl_config *config, struct mfl_err *err);
/* Takes one request, if one is waiting. */
void control_serve(struct mfl_socket *router, struct service *service);
/* What that does with it: answers once, either before it returns or when a job is collected. */
void control_take(struct service *service, struct mfl_bytes request, const struct mfl_peer *peer, struct caller caller);
