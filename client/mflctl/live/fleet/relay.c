#include "client/mflctl/live/fleet/relay.h"

#include <sys/epoll.h>

#include "proto/base/clock.h"
#include "proto/cli/cli.h"

#define QUEUE_LENGTH 10000
#define MESSAGES_PER_TURN 256
#define TEND_S 0.25

static int watch(const struct relay *relay, const struct mfl_socket *socket, struct relay_source *source,
                 struct mfl_err *err)
{
    struct epoll_event event = {EPOLLIN, {.ptr = source}};
    if (epoll_ctl(relay->epoll_fd, EPOLL_CTL_ADD, zsock_fd(socket->zsock), &event) != 0)
        return mfl_fail(err, -EIO, "cannot watch a descriptor: %s", strerror(errno));
    return 0;
}

int relay_open(struct relay *relay, struct mfl_err *err)
{
    *relay = (struct relay){.prefixes = zhashx_new(), .epoll_fd = epoll_create1(EPOLL_CLOEXEC)};
    int status = mfl_socket_open(&relay->subscribers, ZMQ_XPUB, MFL_MAX_INPUT_BYTES, QUEUE_LENGTH, err);
    return status < 0 ? status : watch(relay, &relay->subscribers, NULL, err);
}

int relay_add_source(struct relay *relay, const char *endpoint, const struct mfl_security *security,
                     struct mfl_err *err)
{
    struct relay_source *source = *MFL_PUSH(&relay->sources) = mfl_alloc(1, sizeof *source);
    struct mfl_socket *socket = &source->socket;
    source->endpoint = endpoint;
    int status = mfl_socket_open(socket, ZMQ_XSUB, MFL_MAX_BUS_BYTES, QUEUE_LENGTH, err);
    if (status == 0)
        status = mfl_dial_start(socket->handle, endpoint, security, true, &socket->dial, err);
    return status < 0 ? status : watch(relay, socket, source, err);
}

/* ZeroMQ's descriptor only signals a change, and any use of the socket can swallow that. */
static void make_due(struct relay *relay, struct relay_source *source)
{
    if (!source->due)
        *MFL_PUSH(&relay->due) = source;
    source->due = true;
}

/* True if more may be waiting. */
static bool pass_messages_down(struct relay *relay, struct relay_source *source)
{
    zmq_msg_t message;
    zmq_msg_init(&message);
    int status = 0;
    for (size_t i = 0; i < MESSAGES_PER_TURN && status != -EAGAIN; i++)
        if ((status = mfl_socket_receive(&source->socket, &message)) == 0)
            zmq_msg_send(&message, relay->subscribers.handle, ZMQ_DONTWAIT);
    zmq_msg_close(&message);
    return status != -EAGAIN;
}

/* A source counts subscriptions, and only a prefix's last is ever ended here, so only its first may travel. */
static void pass_subscription_up(struct relay *relay, const struct mfl_subscription *notice)
{
    bool wanted = notice->change == MFL_SUBSCRIBED;
    if (notice->change == MFL_NO_CHANGE || wanted == (zhashx_lookup(relay->prefixes, notice->prefix) != NULL))
        return;
    if (wanted)
        zhashx_insert(relay->prefixes, notice->prefix, relay);
    else
        zhashx_delete(relay->prefixes, notice->prefix);
    char request[1 + sizeof notice->prefix] = {(char)wanted};
    memcpy(request + 1, notice->prefix, sizeof notice->prefix);
    for (size_t i = 0; i < relay->sources.count; i++) {
        zmq_send(relay->sources.items[i]->socket.handle, request, 1 + strlen(notice->prefix), ZMQ_DONTWAIT);
        make_due(relay, relay->sources.items[i]);
    }
}

static void tend(struct relay *relay, struct relay_source *source)
{
    struct mfl_dial *dial = source->socket.dial;
    struct mfl_err why;
    while (mfl_dial_tend(dial)) {
        if (mfl_dial_explain(dial, &why) == 0)
            mfl_warn("connected to %s", source->endpoint);
        else if (mfl_dial_state(dial) != MFL_DIAL_CALLING)
            mfl_warn("%s", why.text);
    }
    make_due(relay, source);
}

void relay_step(struct relay *relay)
{
    if (mfl_time_left_s(relay->tend_s) == 0) {
        for (size_t i = 0; i < relay->sources.count; i++)
            tend(relay, relay->sources.items[i]);
        relay->tend_s = mfl_deadline_s(TEND_S);
    }
    size_t still_due = 0;
    for (size_t i = 0; i < relay->due.count; i++) {
        struct relay_source *source = relay->due.items[i];
        if ((source->due = pass_messages_down(relay, source)))
            relay->due.items[still_due++] = source;
    }
    relay->due.count = still_due;
    struct mfl_subscription notice;
    bool noticed = mfl_socket_next_subscription(&relay->subscribers, &notice);
    if (noticed)
        pass_subscription_up(relay, &notice);

    struct epoll_event events[64];
    int wait_ms = noticed || relay->due.count ? 0 : (int)ceil(1000 * mfl_time_left_s(relay->tend_s));
    for (int i = 0, count = epoll_wait(relay->epoll_fd, events, COUNT(events), wait_ms); i < count; i++)
        if (events[i].data.ptr)
            make_due(relay, events[i].data.ptr);
}

void relay_close(struct relay *relay)
{
    for (size_t i = 0; i < relay->sources.count; i++) {
        mfl_socket_close(&relay->sources.items[i]->socket);
        free(relay->sources.items[i]);
    }
    mfl_socket_close(&relay->subscribers);
    zhashx_destroy(&relay->prefixes);
    free(relay->sources.items);
    free(relay->due.items);
    if (relay->epoll_fd >= 0)
        close(relay->epoll_fd);
}
