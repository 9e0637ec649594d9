/* Keeps a socket connected to its one peer, and knows why it is not. ZeroMQ only retries an address that does not
 * answer: it gives up for good after a refusal or an oversized message, and never learns of a new address.
 * Nothing here waits. A dial belongs to its socket's thread. */
#pragma once

#include "proto/wire/security.h"

enum mfl_dial_state {
    MFL_DIAL_CALLING,    /* Nobody has answered yet. */
    MFL_DIAL_NO_ADDRESS, /* The host's name is unknown, or slow to resolve. */
    MFL_DIAL_HIDDEN,     /* A folder on the way to an ipc socket may not be entered. */
    MFL_DIAL_READ_ONLY,  /* The ipc socket may not be written to. */
    MFL_DIAL_CONNECTED,
    MFL_DIAL_LOST,
    MFL_DIAL_CUT,    /* This side hung up on a message past its limit. Unattended, that counts as lost. */
    MFL_DIAL_DENIED, /* The key is not listed. */
    MFL_DIAL_REFUSED /* The handshake failed in some other way. */
};

struct mfl_dial;

/* Borrows the ZeroMQ socket and copies the rest. An attended dial must be tended for as long as it lives, or news of
 * each retry piles up. */
int mfl_dial_start(void *socket, const char *endpoint, const struct mfl_security *security, bool attended,
                   struct mfl_dial **out, struct mfl_err *err);
/* Before the socket is closed. Clears *dial; harmless if already NULL. */
void mfl_dial_stop(struct mfl_dial **dial);

/* Does what is due. Returns true at each change of state, and should then be called again. The socket's ZMQ_FD may
 * have missed a message meanwhile, unless it was connected throughout. */
bool mfl_dial_tend(struct mfl_dial *dial);
/* A ZeroMQ socket that is readable when there is news, and how long tending can wait without any. */
void *mfl_dial_news(const struct mfl_dial *dial);
double mfl_dial_rest_s(const struct mfl_dial *dial);

enum mfl_dial_state mfl_dial_state(const struct mfl_dial *dial);
bool mfl_dial_lacks_permission(const struct mfl_dial *dial);
bool mfl_dial_has_address(const struct mfl_dial *dial);
/* 0 while connected. Otherwise the reason, with -EACCES for a refusal and -ECONNREFUSED for the rest. */
int mfl_dial_explain(const struct mfl_dial *dial, struct mfl_err *err);
