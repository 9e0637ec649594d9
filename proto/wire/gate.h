/* The thread that answers ZeroMQ's question "may this key connect?", and hangs up on subscribers whose key is revoked.
 * Without it a CURVE server admits everyone. It stands in for CZMQ's zauth, which knows one folder of certificates, no
 * roles and tells nobody of a refusal. */
#pragma once

#include "proto/base/error.h"

/* Called on the gate's thread. The text is one line, safe to log. */
typedef void mfl_refusal_fn(const char *text);
/* Set it before binding. */
void mfl_gate_on_refusal(mfl_refusal_fn *report);

/* For socket.c: the gate runs while anyone holds it. A socket's ZAP domain is the path of its list of keys. */
int mfl_gate_hold(struct mfl_err *err);
void mfl_gate_release(void);
/* The connection behind this descriptor, which stays ZeroMQ's, lasts only while the key is in that list. */
void mfl_gate_watch(int fd, const char *list_path, const char *key, const char *address);
