/* Who may connect. ipc is guarded by its file's permissions and never encrypted. TCP uses CURVE whenever keys are
 * given, and without them must stay on loopback or be declared insecure. */
#pragma once

#include <zmq.h>

#include "proto/base/error.h"
#include "proto/wire/endpoint.h"
#include "proto/wire/keys.h"

#define MFL_MAX_LIST_PATH 255 /* A list of keys is known by its ZAP domain. */

/* All optional and borrowed. */
struct mfl_security {
    const char *secret_key;      /* The file of this side's key pair. */
    const char *authorized_keys; /* To bind with CURVE: the file that lists the clients. */
    const char *server_key;      /* To connect with CURVE: the other side's public key, or its file. */
    bool insecure;
};

/* Who sent a request. */
struct mfl_peer {
    enum mfl_role role;
    char description[192]; /* For logs: "uid 1000 pid 4242", "key alice at 10.0.0.7" or "127.0.0.1". */
};

bool mfl_security_uses_curve(const struct mfl_security *security, const char *endpoint, enum mfl_socket_side side);
/* Everything that can be known without opening a socket: the endpoint's form, the rule above and the key files.
 * Fails with -EPERM, and only then, when the endpoint leaves loopback with neither keys nor `insecure`. */
int mfl_security_check(const struct mfl_security *security, const char *endpoint, enum mfl_socket_side side,
                       struct mfl_err *err);
/* Gives a ZeroMQ socket its own key pair and, if it is to connect, the other side's public key; or else nothing. */
int mfl_security_set_keys(void *socket, const char *secret_key, const char *server_key, struct mfl_err *err);
/* An IPv4 peer's address without the IPv6 prefix that it has on a socket for both. */
const char *mfl_peer_address(const char *address);
/* For a part that arrived on a socket bound with this security. Peers without CURVE are operators. When the list of
 * keys cannot be read this fails, and *out still describes the peer, with no role. */
int mfl_peer_identify(const struct mfl_security *security, const zmq_msg_t *part, struct mfl_peer *out,
                      struct mfl_err *err);

/* The thread that answers ZeroMQ's question "may this key connect?", and hangs up on subscribers whose key is revoked.
 * Without it a CURVE server admits everyone. It stands in for CZMQ's zauth, which knows one folder of certificates, no
 * roles and tells nobody of a refusal. */

/* Called on the ZAP handler's thread. The text is one line, safe to log. */
typedef void mfl_refusal_fn(const char *text);
/* Set it before binding. */
void mfl_zap_on_refusal(mfl_refusal_fn *report);

/* For socket.c: the ZAP handler runs while anyone holds it. A socket's ZAP domain is the path of its list of keys. */
int mfl_zap_hold(struct mfl_err *err);
void mfl_zap_release(void);
/* The connection behind this descriptor, which stays ZeroMQ's, lasts only while the key is in that list. */
void mfl_zap_watch(int fd, const char *list_path, const char *key, const char *address);
