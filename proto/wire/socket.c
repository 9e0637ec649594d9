#include "proto/wire/socket.h"

#include <pthread.h>

#include "proto/wire/gate.h"

#define MAX_ZAP_DOMAIN 255

/* Left to itself, CZMQ takes over SIGINT and SIGTERM and logs to stdout. */
static void start_czmq(void)
{
    struct sigaction interrupt, terminate;
    sigaction(SIGINT, NULL, &interrupt);
    sigaction(SIGTERM, NULL, &terminate);
    zsys_init();
    sigaction(SIGINT, &interrupt, NULL);
    sigaction(SIGTERM, &terminate, NULL);
    zsys_set_logstream(stderr);
}

void mfl_socket_set(struct mfl_socket *socket, int option, int value)
{
    zmq_setsockopt(socket->handle, option, &value, sizeof value);
}

static void set_text(struct mfl_socket *socket, int option, const char *text)
{
    zmq_setsockopt(socket->handle, option, text, strlen(text));
}

int mfl_socket_open(struct mfl_socket *socket, int type, size_t max_message_bytes, int queue_length,
                    struct mfl_err *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_czmq);
    *socket = (struct mfl_socket){.zsock = zsock_new(type)};
    if (!socket->zsock)
        return mfl_fail(err, -EMFILE, "cannot open a socket: %s", zmq_strerror(errno));
    socket->handle = zsock_resolve(socket->zsock);
    int64_t limit = (int64_t)max_message_bytes;
    zmq_setsockopt(socket->handle, ZMQ_MAXMSGSIZE, &limit, sizeof limit);
    mfl_socket_set(socket, ZMQ_SNDHWM, queue_length);
    mfl_socket_set(socket, ZMQ_RCVHWM, queue_length);
    mfl_socket_set(socket, ZMQ_LINGER, 0);
    /* ZeroMQ's own heartbeats can abort a process whose queue is full, so the kernel finds dead peers instead. */
    mfl_socket_set(socket, ZMQ_TCP_KEEPALIVE, 1);
    mfl_socket_set(socket, ZMQ_TCP_KEEPALIVE_IDLE, 10);
    mfl_socket_set(socket, ZMQ_TCP_KEEPALIVE_INTVL, 5);
    mfl_socket_set(socket, ZMQ_TCP_KEEPALIVE_CNT, 4);
    return 0;
}

void mfl_socket_close(struct mfl_socket *socket)
{
    zsock_destroy(&socket->zsock);
    for (size_t i = 0; i < socket->ipc_files.count; i++) {
        mfl_ipc_release(socket->ipc_files.items[i].path, socket->ipc_files.items[i].lock_fd);
        free(socket->ipc_files.items[i].path);
    }
    free(socket->ipc_files.items);
    if (socket->holds_gate)
        mfl_gate_release();
    *socket = (struct mfl_socket){0};
}

static int become_curve_server(struct mfl_socket *socket, const char *authorized_keys, struct mfl_err *err)
{
    if (strlen(authorized_keys) > MAX_ZAP_DOMAIN)
        return mfl_fail(err, -ENAMETOOLONG, "the path %s is longer than %d bytes", authorized_keys, MAX_ZAP_DOMAIN);
    int status = socket->holds_gate ? 0 : mfl_gate_hold(err);
    socket->holds_gate = status == 0;
    set_text(socket, ZMQ_ZAP_DOMAIN, authorized_keys);
    mfl_socket_set(socket, ZMQ_CURVE_SERVER, 1);
    return status;
}

static int become_curve_client(struct mfl_socket *socket, const char *server_key, struct mfl_err *err)
{
    struct mfl_key server;
    int status = mfl_public_key_load(server_key, &server, err);
    if (status == 0)
        set_text(socket, ZMQ_CURVE_SERVERKEY, server.z85);
    return status;
}

/* Each bind and connect takes a copy of the options as they stand, so every endpoint can have its own. */
static int prepare(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                   enum mfl_side side, struct mfl_err *err)
{
    int status = mfl_security_check(security, endpoint, side, err);
    mfl_socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    mfl_socket_set(socket, ZMQ_CURVE_SERVER, 0);
    zmq_setsockopt(socket->handle, ZMQ_ZAP_DOMAIN, NULL, 0);
    if (status < 0 || !mfl_security_uses_curve(security, endpoint, side))
        return status;

    struct mfl_key_pair own;
    if ((status = mfl_key_pair_load(security->secret_key, &own, err)) < 0)
        return status;
    set_text(socket, ZMQ_CURVE_PUBLICKEY, own.public.z85);
    set_text(socket, ZMQ_CURVE_SECRETKEY, own.secret.z85);
    return side == MFL_BIND ? become_curve_server(socket, security->authorized_keys, err)
                            : become_curve_client(socket, security->server_key, err);
}

int mfl_socket_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                    struct mfl_err *err)
{
    int status = prepare(socket, endpoint, security, MFL_BIND, err);
    if (status < 0)
        return status;
    const char *path = mfl_endpoint_path(endpoint);
    if (path) {
        int lock_fd = mfl_ipc_claim(path, err);
        if (lock_fd < 0)
            return mfl_fail_within(err, lock_fd, "cannot bind %s", endpoint);
        *MFL_PUSH(&socket->ipc_files) = (struct mfl_ipc_file){mfl_strdup(path), lock_fd};
    }
    status = zmq_bind(socket->handle, endpoint) < 0 ? -errno : 0;
    return status < 0 ? mfl_fail(err, status, "cannot bind %s: %s", endpoint, zmq_strerror(-status)) : 0;
}

int mfl_socket_connect(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                       struct mfl_err *err)
{
    int status = prepare(socket, endpoint, security, MFL_CONNECT, err);
    if (status < 0)
        return status;
    zmq_disconnect(socket->handle, endpoint);
    status = zmq_connect(socket->handle, endpoint) < 0 ? -errno : 0;
    return status < 0 ? mfl_fail(err, status, "cannot connect to %s: %s", endpoint, zmq_strerror(-status)) : 0;
}

void mfl_socket_subscribe(struct mfl_socket *socket, enum mfl_topic_kind kind, const char *robot)
{
    char topic[MFL_TOPIC_SIZE];
    zmq_setsockopt(socket->handle, ZMQ_SUBSCRIBE, topic, mfl_topic(topic, kind, robot));
}

int mfl_socket_receive(struct mfl_socket *socket, zmq_msg_t *msg)
{
    if (zmq_msg_recv(msg, socket->handle, ZMQ_DONTWAIT) < 0)
        return -EAGAIN;
    if (!zmq_msg_more(msg))
        return 0;
    while (zmq_msg_more(msg) && zmq_msg_recv(msg, socket->handle, ZMQ_DONTWAIT) >= 0)
        continue;
    return -EBADMSG;
}

int mfl_socket_wait(struct mfl_socket *socket, short events, double timeout_s)
{
    zmq_pollitem_t item = {socket->handle, 0, events};
    int ready = zmq_poll(&item, 1, timeout_s < 0 ? -1 : (long)ceil(1000 * fmin(timeout_s, 1e6)));
    return ready > 0 ? 0 : ready == 0 ? -ETIMEDOUT : -EINTR;
}
