/* How a socket's connections begin and end, which ZeroMQ tells nobody who does not ask. */
#pragma once

#include "proto/wire/socket.h"

struct mfl_monitor_event {
    int kind; /* ZMQ_EVENT_HANDSHAKE_SUCCEEDED, one of its failures, or ZMQ_EVENT_DISCONNECTED. */
    char address[320];
};

/* Read it until it is closed: one that nobody reads in the end blocks ZeroMQ's thread. */
int mfl_monitor_open(struct mfl_socket *monitor, struct mfl_socket *watched, struct mfl_err *err);
/* Also after a failure to open it. */
void mfl_monitor_close(struct mfl_socket *monitor, struct mfl_socket *watched);
/* False after the time-out. */
bool mfl_monitor_next(struct mfl_socket *monitor, double timeout_s, struct mfl_monitor_event *out);
/* Puts a failed handshake into words, and returns -EACCES. */
int mfl_monitor_explain(const struct mfl_monitor_event *event, const char *endpoint, bool curve, struct mfl_err *err);
