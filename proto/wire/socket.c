#include "proto/wire/socket.h"

#include "proto/base/clock.h"
#include "proto/wire/security.h"

void mfl_socket_set(struct mfl_socket *socket, int option, int value)
{
    zmq_setsockopt(socket->handle, option, &value, sizeof value);
}

int mfl_socket_open(struct mfl_socket *socket, int type, size_t max_message_bytes, int queue_length,
                    struct mfl_err *err)
{
    *socket = (struct mfl_socket){.zsock = mfl_zsock_new(type)};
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
    if (type == ZMQ_XPUB)
        mfl_socket_set(socket, ZMQ_XPUB_VERBOSE, 1); /* Or ZAP would hear only of a topic's first subscriber. */
    return 0;
}

void mfl_socket_close(struct mfl_socket *socket)
{
    mfl_dial_stop(&socket->dial);
    zsock_destroy(&socket->zsock);
    for (size_t i = 0; i < socket->ipc_files.count; i++) {
        mfl_ipc_release(socket->ipc_files.items[i].path, socket->ipc_files.items[i].lock_fd);
        free(socket->ipc_files.items[i].path);
    }
    free(socket->ipc_files.items);
    for (size_t i = 0; i < socket->guarded_ports.count; i++) {
        mfl_zap_release();
        free(socket->guarded_ports.items[i].list_path);
    }
    free(socket->guarded_ports.items);
    *socket = (struct mfl_socket){0};
}

/* Each bind takes a copy of the options as they stand, so every endpoint can have its own. */
static int prepare_to_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                           struct mfl_err *err)
{
    int status = mfl_security_check(security, endpoint, MFL_BIND, err);
    struct mfl_tcp tcp = {""};
    mfl_endpoint_tcp(endpoint, &tcp);
    mfl_socket_set(socket, ZMQ_IPV6, strpbrk(tcp.host, ":*") != NULL); /* An IPv6 socket takes IPv4 too. */
    mfl_socket_set(socket, ZMQ_CURVE_SERVER, 0);
    zmq_setsockopt(socket->handle, ZMQ_ZAP_DOMAIN, NULL, 0);
    if (status < 0 || !mfl_security_uses_curve(security, endpoint, MFL_BIND))
        return status;

    const char *list_path = security->authorized_keys;
    if (strlen(list_path) > MFL_MAX_LIST_PATH)
        return mfl_fail(err, -ENAMETOOLONG, "the path %s is longer than %d bytes", list_path, MFL_MAX_LIST_PATH);
    if ((status = mfl_security_set_keys(socket->handle, security->secret_key, NULL, err)) < 0 ||
        (status = mfl_zap_hold(err)) < 0)
        return status;
    *MFL_PUSH(&socket->guarded_ports) = (struct mfl_guarded_port){tcp.port, mfl_strdup(list_path)};
    zmq_setsockopt(socket->handle, ZMQ_ZAP_DOMAIN, list_path, strlen(list_path));
    mfl_socket_set(socket, ZMQ_CURVE_SERVER, 1);
    return 0;
}

int mfl_socket_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security,
                    struct mfl_err *err)
{
    int status = prepare_to_bind(socket, endpoint, security, err);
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
    return mfl_dial_start(socket->handle, endpoint, security, false, &socket->dial, err);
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

/* 0 for anything but TCP. */
static int local_port(int fd)
{
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } local = {.v6 = {0}};
    getsockname(fd, &local.any, &(socklen_t){sizeof local});
    int family = local.any.sa_family;
    return family == AF_INET ? ntohs(local.v4.sin_port) : family == AF_INET6 ? ntohs(local.v6.sin6_port) : 0;
}

/* Only a subscription tells which connection has which key. Its descriptor may be long closed, hence the port. */
static void show_to_zap(const struct mfl_socket *socket, const zmq_msg_t *notice)
{
    const char *key = zmq_msg_gets(notice, "User-Id"), *address = zmq_msg_gets(notice, "Peer-Address");
    if (!key || !address)
        return;
    int fd = zmq_msg_get(notice, ZMQ_SRCFD), port = local_port(fd);
    for (size_t i = 0; i < socket->guarded_ports.count; i++)
        if (socket->guarded_ports.items[i].port == port)
            mfl_zap_watch(fd, socket->guarded_ports.items[i].list_path, key, address);
}

bool mfl_socket_next_subscription(struct mfl_socket *socket, struct mfl_subscription *out)
{
    zmq_msg_t notice;
    zmq_msg_init(&notice);
    int size = zmq_msg_recv(&notice, socket->handle, ZMQ_DONTWAIT);
    const char *bytes = zmq_msg_data(&notice);
    *out = (struct mfl_subscription){MFL_NO_CHANGE};
    if (size > 0 && (bytes[0] == 0 || bytes[0] == 1)) {
        size_t length = (size_t)size - 1;
        if (bytes[0] == 1)
            show_to_zap(socket, &notice);
        if (length < sizeof out->prefix && !memchr(bytes + 1, '\0', length)) {
            out->change = bytes[0] == 1 ? MFL_SUBSCRIBED : MFL_UNSUBSCRIBED;
            memcpy(out->prefix, bytes + 1, length);
        }
    }
    zmq_msg_close(&notice);
    return size >= 0;
}

static bool is_answered(const struct mfl_dial *dial)
{
    enum mfl_dial_state state = mfl_dial_state(dial);
    return state == MFL_DIAL_CONNECTED || state == MFL_DIAL_DENIED || state == MFL_DIAL_REFUSED;
}

int mfl_socket_wait(struct mfl_socket *socket, short events, double timeout_s)
{
    struct mfl_dial *dial = socket->dial;
    zmq_pollitem_t items[] = {{socket->handle, 0, events}, {dial ? mfl_dial_news(dial) : NULL, 0, ZMQ_POLLIN}};
    double deadline_s = mfl_deadline_s(timeout_s);
    do {
        double wait_s = fmin(mfl_time_left_s(deadline_s), dial ? mfl_dial_rest_s(dial) : INFINITY);
        if (zmq_poll(items, dial ? 2 : 1, (long)ceil(1000 * fmin(wait_s, 1e6))) < 0)
            return -EINTR;
        if (items[0].revents)
            return 0;
        while (dial && (items[1].revents || mfl_dial_state(dial) != MFL_DIAL_CONNECTED) && mfl_dial_tend(dial))
            if (!events && is_answered(dial))
                return 0;
    } while (mfl_time_left_s(deadline_s) > 0);
    return -ETIMEDOUT;
}
