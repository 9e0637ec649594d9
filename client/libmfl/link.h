/* A connection to a daemon or a hub, which can say why it fails. libmfl's public API and mflctl both rest on it. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "proto/geometry.h"
#include "proto/wire/document.h"
#include "proto/wire/socket.h"

enum mfl_link_kind { MFL_LINK_CONTROL, MFL_LINK_BUS };

struct mfl_link {
    struct mfl_socket socket;
    char *endpoint;
    zmq_msg_t received;
};

/* Waits up to timeout_s for the other side to admit this one. Fails with -EACCES when it will not, and with
 * -ECONNREFUSED when nobody is there. A time-out of 0 connects in the background and reports neither.
 * After an outage ZeroMQ connects again in the background; a refusal or a new address is seen to by the next wait. */
int mfl_link_open(struct mfl_link *link, enum mfl_link_kind kind, const char *endpoint,
                  const struct mfl_security *security, double timeout_s, struct mfl_err *err);
/* Gives a host's name a moment to resolve, after which the link connects even if nobody waits on it. */
void mfl_link_await_address(struct mfl_link *link);
/* 0 while it is connected, or else the reason, with a mend where one is known. */
int mfl_link_explain(const struct mfl_link *link, struct mfl_err *err);
/* Harmless on a link that is all zero or already closed. */
void mfl_link_close(struct mfl_link *link);

/* Control. Sends the request, which it borrows. *reply is the caller's to release; it is also set when the daemon
 * refuses, and then the result is the errno nearest to the reply's code. A request that timed out unsent is never
 * delivered later. */
int mfl_link_request(struct mfl_link *link, const json_t *request, double timeout_s, json_t **reply,
                     struct mfl_err *err);

/* Bus, after mfl_socket_subscribe on link->socket. The payload lasts until the next call. Skips what has no valid
 * topic. Fails with -ETIMEDOUT, or -EINTR after a signal. A negative time-out waits for ever. */
int mfl_link_next(struct mfl_link *link, double timeout_s, struct mfl_message *out, struct mfl_err *err);

/* Builds the requests that both libmfl and mflctl make. */

/* The caller releases it. robot may be NULL, where there is only one. */
json_t *mfl_request_new(const char *command, const char *robot);
/* Adds p and q. A z that is NaN means "on the floor". */
void mfl_request_add_pose(json_t *request, struct transform pose);
void mfl_request_add_position(json_t *request, struct vec3 position_m);
/* Version 0 is the active one. */
void mfl_request_add_map(json_t *request, const char *map, uint32_t version);
