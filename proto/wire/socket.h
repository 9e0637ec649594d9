/* ZeroMQ sockets with limits, safe binding and CURVE, set up alike for the daemon, the hub and the clients.
 * One thread at a time may use a socket. The program's signal handlers are left alone. */
#pragma once

#include <czmq.h>

#include "proto/base/memory.h"
#include "proto/wire/bounds.h"
#include "proto/wire/security.h"
#include "proto/wire/topic.h"

struct mfl_ipc_file {
    char *path;
    int lock_fd;
};

struct mfl_socket {
    zsock_t *zsock;
    void *handle; /* For zmq_poll, zmq_send and the like. */
    MFL_ARRAY(struct mfl_ipc_file) ipc_files;
    bool holds_gate;
};

/* type is ZMQ_SUB or the like. queue_length is the high-water mark both ways. Linger is 0. */
int mfl_socket_open(struct mfl_socket *socket, int type, size_t max_message_bytes, int queue_length,
                    struct mfl_err *err);
/* Removes the ipc files that it bound. Harmless on a socket that is all zero or already closed. */
void mfl_socket_close(struct mfl_socket *socket);
/* Any option that is an int. */
void mfl_socket_set(struct mfl_socket *socket, int option, int value);

/* A socket may have many endpoints, each with its own security, which may be NULL. */
int mfl_socket_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                    struct mfl_err *err);
/* Connecting to the same endpoint again replaces the connection, which revives a SUB that an oversized message
 * has silenced. */
int mfl_socket_connect(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                       struct mfl_err *err);
/* robot may be NULL, for all. */
void mfl_socket_subscribe(struct mfl_socket *socket, enum mfl_topic_kind kind, const char *robot);

/* Takes a waiting bus message into an initialised msg. Fails with -EAGAIN when there is none, and with -EBADMSG for
 * one of several parts, which it discards. */
int mfl_socket_receive(struct mfl_socket *socket, zmq_msg_t *msg);
/* 0 once ZMQ_POLLIN or ZMQ_POLLOUT holds, or -ETIMEDOUT, or -EINTR. A negative time-out waits for ever. */
int mfl_socket_wait(struct mfl_socket *socket, short events, double timeout_s);

static inline struct mfl_bytes mfl_msg_bytes(zmq_msg_t *msg)
{
    return (struct mfl_bytes){zmq_msg_data(msg), zmq_msg_size(msg)};
}
