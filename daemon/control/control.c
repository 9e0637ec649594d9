/* Finds a request's command, and checks who may give it. */
#include "daemon/control/control.h"

#include <string.h>

#include "daemon/base/log.h"
#include "daemon/control/call.h"
#include "proto/base/memory.h"
#include "proto/wire/document.h"

#define MAX_CALLS 256
#define CALL_GOES_ON 1
#define MAX_REQUEST_BYTES (2 * TRANSFER_CHUNK_BYTES)

static const struct command *const tables[] = {daemon_commands, robot_commands, map_commands};

static int find_command(struct call *call, struct mfl_err *err)
{
    struct mfl_nearest nearest = {0};
    int code = read_text(call, "cmd", REQUIRED, &nearest.typed, err);
    if (code)
        return code;
    if (mfl_name_check("command", nearest.typed, err))
        return mfl_fail(err, -ENOSYS, "there is no such command");
    for (size_t i = 0; i < COUNT(tables); i++) {
        for (const struct command *command = tables[i]; command->name; command++) {
            if (strcmp(command->name, nearest.typed) == 0) {
                call->command = command;
                return 0;
            }
            mfl_nearest_offer(&nearest, command->name);
        }
    }
    if (nearest.best)
        return mfl_fail(err, -ENOSYS, "there is no command '%s'; did you mean '%s'?", nearest.typed, nearest.best);
    return mfl_fail(err, -ENOSYS, "there is no command '%s'", nearest.typed);
}

static bool is_slow(const struct command *command)
{
    return command->work || command->done;
}

static int carry_out(struct call *call, struct mfl_err *err)
{
    const struct command *command = call->command;
    const struct mfl_config *config = call->service->config;
    call->database = mfl_strdup(config->database);
    call->recordings_dir = mfl_strdup(config->recordings_dir);
    call->max_map_bytes = config->max_map_bytes;
    call->max_recording_bytes = config->max_recording_bytes;
    int code = command->begin ? command->begin(call, err) : 0;
    if (code || !is_slow(command))
        return code;
    done_fn *done = command->done ? command->done : call_finish;
    if (command->work)
        jobs_post(call->service->fleet.jobs, command->thread, command->work, done, call);
    else
        done(call, 0, err);
    return CALL_GOES_ON;
}

static int run(struct call *call, struct mfl_bytes request, struct mfl_err *err)
{
    if (call->peer.role == MFL_ROLE_NONE)
        return mfl_fail(err, -EKEYREJECTED, "this key is not in the daemon's list of authorized keys");
    if (request.size > MAX_REQUEST_BYTES)
        return mfl_fail(err, -EMSGSIZE, "a request may have %d bytes at most", MAX_REQUEST_BYTES);
    int code = mfl_document_decode(request, MFL_MAX_REQUEST_VALUES, &call->request, err);
    if (code)
        return code == -EMSGSIZE ? code : -EPROTO;
    code = find_command(call, err);
    if (code)
        return code;
    if (call->peer.role < call->command->role)
        return mfl_fail(err, -EKEYREJECTED, "%s needs an operator's key, and this one is read-only",
                        call->command->name);
    if (call->service->calls_out > MAX_CALLS && is_slow(call->command))
        return mfl_fail(err, -EBUSY, "%d commands are under way already; try again later", MAX_CALLS);
    return carry_out(call, err);
}

static struct call *begin(struct service *service, const struct mfl_peer *peer, struct caller caller)
{
    struct call *call = mfl_alloc(1, sizeof *call);
    *call = (struct call){service, .peer = *peer, .caller = caller, .reply = json_pack("{sb}", "ok", true)};
    service->calls_out++;
    return call;
}

void control_take(struct service *service, struct mfl_bytes request, const struct mfl_peer *peer, struct caller caller)
{
    struct call *call = begin(service, peer, caller);
    struct mfl_err err;
    int code = run(call, request, &err);
    if (code != CALL_GOES_ON)
        call_finish(call, code, &err);
}

/* Answers a message that is no request at all. */
static void refuse(struct service *service, const char *why, const struct mfl_peer *peer, struct caller caller)
{
    struct mfl_err err;
    mfl_err_set(&err, "%s", why);
    call_finish(begin(service, peer, caller), -EPROTO, &err);
}

/* The socket. */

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

int control_open(struct mfl_socket *router, const struct mfl_config *config, struct mfl_err *err)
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

void control_serve(struct mfl_socket *router, struct service *service)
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
            control_take(service, mfl_msg_bytes(&part), &peer, caller);
        else
            refuse(service, "a request must be one part", &peer, caller);
    }
    zmq_msg_close(&part);
}
