/* ZeroMQ sockets with limits, safe binding and CURVE, set up alike for the daemon, the hub and the clients.
 * One thread at a time may use a socket. It binds any number of endpoints, or connects to one. */
#pragma once

#include "proto/base/memory.h"
#include "proto/wire/context.h"
#include "proto/wire/dial.h"
#include "proto/wire/topic.h"

struct mfl_ipc_file {
    char *path;
    int lock_fd;
};

struct mfl_guarded_port {
    int port;
    char *list_path;
};

struct mfl_socket {
    zsock_t *zsock;
    void *handle; /* For zmq_poll, zmq_send and the like. */
    MFL_ARRAY(struct mfl_ipc_file) ipc_files;
    MFL_ARRAY(struct mfl_guarded_port) guarded_ports;
    struct mfl_dial *dial; /* Once it connects. */
};

/* type is ZMQ_SUB or the like. queue_length is the high-water mark both ways. Linger is 0. */
int mfl_socket_open(struct mfl_socket *socket, int type, size_t max_message_bytes, int queue_length,
                    struct mfl_err *err);
/* Removes the ipc files that it bound. Harmless on a socket that is all zero or already closed. */
void mfl_socket_close(struct mfl_socket *socket);
/* Any option that is an int. */
void mfl_socket_set(struct mfl_socket *socket, int option, int value);

/* Each endpoint has its own security, which may be NULL. */
int mfl_socket_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                    struct mfl_err *err);
/* In the background. mfl_socket_wait tends the dial; who waits in another way starts an attended one instead. */
int mfl_socket_connect(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                       struct mfl_err *err);
/* robot may be NULL, for all. */
void mfl_socket_subscribe(struct mfl_socket *socket, enum mfl_topic_kind kind, const char *robot);

/* Takes a waiting bus message into an initialised msg. Fails with -EAGAIN when there is none, and with -EBADMSG for
 * one of several parts, which it discards. */
int mfl_socket_receive(struct mfl_socket *socket, zmq_msg_t *msg);

struct mfl_subscription {
    enum { MFL_NO_CHANGE, MFL_SUBSCRIBED, MFL_UNSUBSCRIBED } change; /* None for what can match no topic. */
    char prefix[MFL_TOPIC_SIZE];
};

/* Takes an XPUB's next notice, if there is one: of each subscription, and of the end of a prefix's last. They must all
 * be taken in good time, for that is how a subscriber comes under the ZAP handler's watch. */
bool mfl_socket_next_subscription(struct mfl_socket *socket, struct mfl_subscription *out);

/* 0 once ZMQ_POLLIN or ZMQ_POLLOUT holds or, with no events, once the peer admits or refuses this side. Otherwise
 * -ETIMEDOUT or -EINTR. A negative time-out waits for ever. */
int mfl_socket_wait(struct mfl_socket *socket, short events, double timeout_s);

static inline struct mfl_bytes mfl_msg_bytes(zmq_msg_t *msg)
{
    return (struct mfl_bytes){zmq_msg_data(msg), zmq_msg_size(msg)};
}
