#include "daemon/service/control/router.h"

#include "daemon/service/control/call.h"
#include "daemon/service/threads/log.h"
#include "proto/wire/document.h"

#define MAX_ENVELOPE_PARTS 8
#define MAX_ENVELOPE_PART_BYTES 255
#define REQUESTS_PER_CLIENT 8 /* Further ones wait at the client. */

/* The way back: every part up to the empty one, or else the sender's identity alone. */
struct envelope {
    void *socket;
    size_t count;
    struct {
        size_t size;
        char data[MAX_ENVELOPE_PART_BYTES];
    } parts[MAX_ENVELOPE_PARTS];
};

int router_open(struct mfl_socket *router, const struct mfl_config *config, struct mfl_err *err)
{
    int code = mfl_socket_open(router, ZMQ_ROUTER, MFL_MAX_REQUEST_BYTES, REQUESTS_PER_CLIENT, err);
    if (code)
        return code;
    mfl_socket_set(router, ZMQ_SNDHWM, 2 * MAX_CALLS);
    for (size_t i = 0; !code && i < config->control.count; i++)
        code = mfl_socket_bind(router, config->control.items[i], &config->security, err);
    if (code)
        mfl_socket_close(router);
    return code;
}

/* ZeroMQ drops a reply whose client has gone. */
static void send_reply(void *context, const json_t *reply)
{
    struct envelope *envelope = context;
    msgpack_sbuffer body = {0};
    mfl_document_encode(&body, reply);
    for (size_t i = 0; i < envelope->count; i++)
        zmq_send(envelope->socket, envelope->parts[i].data, envelope->parts[i].size, ZMQ_SNDMORE | ZMQ_DONTWAIT);
    zmq_send(envelope->socket, body.data, body.size, ZMQ_DONTWAIT);
    msgpack_sbuffer_destroy(&body);
    free(envelope);
}

/* Goes on from the first part, and leaves the last in *part. False if there are others besides the envelope. */
static bool receive_rest(struct envelope *envelope, zmq_msg_t *part)
{
    bool sealed = false, clean = true;
    while (zmq_msg_more(part)) {
        size_t size = zmq_msg_size(part);
        clean &= !sealed && envelope->count < MAX_ENVELOPE_PARTS && size <= MAX_ENVELOPE_PART_BYTES;
        if (clean) {
            envelope->parts[envelope->count].size = size;
            memcpy(envelope->parts[envelope->count++].data, zmq_msg_data(part), size);
            sealed = size == 0;
        }
        if (zmq_msg_recv(part, envelope->socket, ZMQ_DONTWAIT) < 0)
            return false;
    }
    return clean;
}

void router_serve(struct mfl_socket *router, struct service *service)
{
    static struct log_limit faulty_list;
    zmq_msg_t part;
    zmq_msg_init(&part);
    if (zmq_msg_recv(&part, router->handle, ZMQ_DONTWAIT) >= 0) {
        struct envelope *envelope = mfl_alloc(1, sizeof *envelope);
        envelope->socket = router->handle;
        bool clean = receive_rest(envelope, &part);

        struct mfl_peer peer;
        struct mfl_err err;
        if (mfl_peer_identify(&service->first_config->security, &part, &peer, &err))
            log_say((struct log_entry){LOG_ERR, "keys", .reason = "faulty", .limit = &faulty_list},
                    "no key is admitted: %s", err.text);
        struct caller caller = {send_reply, envelope};
        if (clean)
            call_take(service, mfl_msg_bytes(&part), &peer, caller);
        else
            call_refuse(service, "a request must be one part", &peer, caller);
    }
    zmq_msg_close(&part);
}
