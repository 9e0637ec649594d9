/* The control socket. Any number of REQ clients may be waiting for replies at once. For the main thread. */
#pragma once

#include "daemon/service/service.h"
#include "proto/wire/socket.h"

/* Binds the configuration's `control`. Release with mfl_socket_close, once no call is left to answer. */
int router_open(struct mfl_socket *router, const struct mfl_config *config, struct mfl_err *err);
/* Takes one request, if one is waiting. */
void router_serve(struct mfl_socket *router, struct service *service);
