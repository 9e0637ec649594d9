#include "proto/wire/gate.h"

#include <czmq.h>
#include <pthread.h>

#include "proto/wire/keys.h"

#define ZAP_ENDPOINT "inproc://zeromq.zap.01"

/* The parts of a request, by ZeroMQ's RFC 27. */
enum { VERSION, REQUEST_ID, DOMAIN, ADDRESS, IDENTITY, MECHANISM, CREDENTIALS };

static struct {
    pthread_mutex_t mutex;
    size_t holders;
    zactor_t *actor;
    zsock_t *requests;
    mfl_refusal_fn *report;
} gate = {PTHREAD_MUTEX_INITIALIZER};

void mfl_gate_on_refusal(mfl_refusal_fn *report)
{
    gate.report = report;
}

static bool admits(const char *list_path, const char *key, const char *address)
{
    struct mfl_grant grant;
    struct mfl_err err;
    if (mfl_authorized_keys_find(list_path, key, &grant, &err) == 0)
        mfl_err_set(&err, "it is not listed in %s", list_path);
    if (grant.role == MFL_ROLE_NONE && gate.report) {
        char line[sizeof err.text];
        mfl_err_prefix(&err, "refused key %s at %s", key, address);
        gate.report(mfl_escape(line, sizeof line, err.text));
    }
    return grant.role != MFL_ROLE_NONE;
}

static void answer(zsock_t *requests)
{
    zmsg_t *request = zmsg_recv(requests);
    if (!request)
        return;
    char *parts[CREDENTIALS];
    for (size_t i = 0; i < CREDENTIALS; i++)
        parts[i] = zmsg_popstr(request);
    zframe_t *credentials = zmsg_first(request);
    struct mfl_key key = {""};
    bool admitted = credentials && zframe_size(credentials) == 32 && strcmp(parts[MECHANISM], "CURVE") == 0 &&
                    zmq_z85_encode(key.z85, zframe_data(credentials), 32) &&
                    admits(parts[DOMAIN], key.z85, parts[ADDRESS]);
    zstr_sendx(requests, "1.0", parts[REQUEST_ID], admitted ? "200" : "400", "", key.z85, "", NULL);
    for (size_t i = 0; i < CREDENTIALS; i++)
        zstr_free(&parts[i]);
    zmsg_destroy(&request);
}

static void serve(zsock_t *pipe, void *requests)
{
    zmq_pollitem_t items[] = {{zsock_resolve(pipe), 0, ZMQ_POLLIN}, {zsock_resolve(requests), 0, ZMQ_POLLIN}};
    zsock_signal(pipe, 0);
    while (zmq_poll(items, 2, -1) >= 0 && !items[0].revents)
        answer(requests);
}

static int start(struct mfl_err *err)
{
    gate.requests = zsock_new(ZMQ_REP);
    if (!gate.requests || zmq_bind(zsock_resolve(gate.requests), ZAP_ENDPOINT) < 0) {
        mfl_err_set(err, "cannot check keys, perhaps because this program runs its own zauth: %s", strerror(errno));
        zsock_destroy(&gate.requests);
        return -EADDRINUSE;
    }
    /* The thread inherits this mask, so it never takes a signal meant for the program. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    gate.actor = zactor_new(serve, gate.requests);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return 0;
}

int mfl_gate_hold(struct mfl_err *err)
{
    pthread_mutex_lock(&gate.mutex);
    int status = gate.holders == 0 ? start(err) : 0;
    gate.holders += status == 0;
    pthread_mutex_unlock(&gate.mutex);
    return status;
}

void mfl_gate_release(void)
{
    pthread_mutex_lock(&gate.mutex);
    if (--gate.holders == 0) {
        zactor_destroy(&gate.actor);
        zmq_unbind(zsock_resolve(gate.requests), ZAP_ENDPOINT); /* Closing would free the name only later. */
        zsock_destroy(&gate.requests);
    }
    pthread_mutex_unlock(&gate.mutex);
}
