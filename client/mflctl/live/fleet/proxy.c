#include "client/mflctl/live/fleet/proxy.h"

#define QUEUE_LENGTH 10000
#define STEERING "inproc://hub-steering"

int proxy_open(struct proxy *proxy, struct mfl_err *err)
{
    *proxy = (struct proxy){0};
    if (mfl_socket_open(&proxy->sources, ZMQ_XSUB, MFL_MAX_BUS_BYTES, QUEUE_LENGTH, err) < 0 ||
        mfl_socket_open(&proxy->subscribers, ZMQ_XPUB, MFL_MAX_INPUT_BYTES, QUEUE_LENGTH, err) < 0 ||
        mfl_socket_open(&proxy->steering, ZMQ_PAIR, MFL_MAX_INPUT_BYTES, 0, err) < 0 ||
        mfl_socket_open(&proxy->steered, ZMQ_PAIR, MFL_MAX_INPUT_BYTES, 0, err) < 0)
        return -EMFILE;
    zmq_bind(proxy->steered.handle, STEERING);
    zmq_connect(proxy->steering.handle, STEERING);
    return 0;
}

static void *forward(void *self)
{
    struct proxy *proxy = self;
    while (zmq_proxy_steerable(proxy->sources.handle, proxy->subscribers.handle, NULL, proxy->steered.handle) < 0 &&
           errno == EINTR)
        continue;
    return NULL;
}

int proxy_start(struct proxy *proxy, struct mfl_err *err)
{
    /* The thread inherits this mask: a signal would cost the message in hand. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int cause = pthread_create(&proxy->thread, NULL, forward, proxy);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    proxy->running = cause == 0;
    return cause ? mfl_fail(err, -cause, "cannot start a thread: %s", strerror(cause)) : 0;
}

void proxy_stop(struct proxy *proxy)
{
    if (!proxy->running)
        return;
    while (zstr_send(proxy->steering.zsock, "TERMINATE") < 0 && errno == EINTR)
        continue;
    pthread_join(proxy->thread, NULL);
    proxy->running = false;
}

void proxy_close(struct proxy *proxy)
{
    proxy_stop(proxy);
    mfl_socket_close(&proxy->steering);
    mfl_socket_close(&proxy->steered);
    mfl_socket_close(&proxy->subscribers);
    mfl_socket_close(&proxy->sources);
}
