#include "client/libmfl/link.h"

#include "proto/base/clock.h"

#define QUEUE_LENGTH 10000
#define RETRY_MS 20
#define FIRST_LOOKUP_S 1.0
#define LOOKUP_CHECK_S 0.01

int mfl_link_explain(const struct mfl_link *link, struct mfl_err *err)
{
    int status = mfl_dial_explain(link->socket.dial, err);
    bool absent = status == -ECONNREFUSED && mfl_dial_has_address(link->socket.dial);
    if (!absent && !mfl_dial_lacks_permission(link->socket.dial))
        return status;
    const char *path = mfl_endpoint_path(link->endpoint);
    int cause = path ? mfl_ipc_probe(path) : -ECONNREFUSED;
    if (cause == -EACCES)
        return mfl_fail(err, -EACCES,
                        "access to %s is denied: join the group that owns it, usually with "
                        "'sudo adduser $USER mfld', and log in again",
                        link->endpoint);
    if (cause == 0)
        return mfl_fail(err, -ETIMEDOUT, "%s is open but does not answer: the daemon may be stopped or overloaded",
                        link->endpoint);
    return mfl_fail(err, -ECONNREFUSED, "nothing answers at %s: is mfld running there? See 'systemctl status mfld'",
                    link->endpoint);
}

static int await_handshake(struct mfl_link *link, double timeout_s, struct mfl_err *err)
{
    const char *path = mfl_endpoint_path(link->endpoint);
    double deadline_s = mfl_deadline_s(path && mfl_ipc_probe(path) == -EACCES ? 0 : timeout_s);
    while (mfl_socket_wait(&link->socket, 0, mfl_time_left_s(deadline_s)) == -EINTR)
        continue;
    return mfl_link_explain(link, err);
}

void mfl_link_await_address(struct mfl_link *link)
{
    double deadline_s = mfl_deadline_s(FIRST_LOOKUP_S);
    const struct mfl_dial *dial = link->socket.dial;
    while (!mfl_dial_has_address(dial) && mfl_dial_state(dial) == MFL_DIAL_CALLING && mfl_time_left_s(deadline_s) > 0)
        mfl_socket_wait(&link->socket, 0, LOOKUP_CHECK_S);
}

int mfl_link_open(struct mfl_link *link, enum mfl_link_kind kind, const char *endpoint,
                  const struct mfl_security *security, double timeout_s, struct mfl_err *err)
{
    *link = (struct mfl_link){0};
    int status = kind == MFL_LINK_BUS ? mfl_socket_open(&link->socket, ZMQ_SUB, MFL_MAX_BUS_BYTES, QUEUE_LENGTH, err)
                                      : mfl_socket_open(&link->socket, ZMQ_REQ, MFL_MAX_REPLY_BYTES, QUEUE_LENGTH, err);
    if (status < 0)
        return status;
    link->endpoint = mfl_strdup(endpoint);
    zmq_msg_init(&link->received);
    if (mfl_endpoint_is_local(endpoint))
        mfl_socket_set(&link->socket, ZMQ_RECONNECT_IVL, RETRY_MS);
    if (kind == MFL_LINK_CONTROL) {
        /* Usable after a time-out, deaf to late replies, and with no queue for a daemon that starts later. */
        mfl_socket_set(&link->socket, ZMQ_REQ_RELAXED, 1);
        mfl_socket_set(&link->socket, ZMQ_REQ_CORRELATE, 1);
        mfl_socket_set(&link->socket, ZMQ_IMMEDIATE, 1);
    }
    status = mfl_socket_connect(&link->socket, endpoint, security, err);
    if (status == 0 && timeout_s != 0)
        status = await_handshake(link, timeout_s, err);
    if (status < 0)
        mfl_link_close(link);
    return status;
}

void mfl_link_close(struct mfl_link *link)
{
    if (link->endpoint)
        zmq_msg_close(&link->received);
    mfl_socket_close(&link->socket);
    free(link->endpoint);
    *link = (struct mfl_link){0};
}

static int receive(struct mfl_link *link, double deadline_s)
{
    while (mfl_socket_receive(&link->socket, &link->received) < 0) {
        int status = mfl_socket_wait(&link->socket, ZMQ_POLLIN, mfl_time_left_s(deadline_s));
        if (status < 0)
            return status;
    }
    return 0;
}

static int send_request(struct mfl_link *link, const json_t *request, double deadline_s)
{
    msgpack_sbuffer packed = {0};
    mfl_document_encode(&packed, request);
    int status;
    do
        status = mfl_socket_wait(&link->socket, ZMQ_POLLOUT, mfl_time_left_s(deadline_s));
    while (status == -EINTR ||
           (status == 0 && zmq_send(link->socket.handle, packed.data, packed.size, ZMQ_DONTWAIT) < 0));
    msgpack_sbuffer_destroy(&packed);
    return status;
}

static int refusal_in(const json_t *reply, struct mfl_err *err)
{
    const json_t *error = json_object_get(reply, "error");
    const char *code = json_string_value(json_object_get(error, "code"));
    const char *message = json_string_value(json_object_get(error, "message"));
    mfl_err_set(err, "%s", message ? message : "the daemon refused and gave no reason");
    return mfl_error_status(code);
}

int mfl_link_request(struct mfl_link *link, const json_t *request, double timeout_s, json_t **reply,
                     struct mfl_err *err)
{
    *reply = NULL;
    double deadline_s = mfl_deadline_s(timeout_s);
    int status = send_request(link, request, deadline_s);
    if (status < 0) {
        int cause = mfl_link_explain(link, err);
        return cause < 0 ? cause : mfl_fail(err, status, "%s takes no commands: it may be overloaded", link->endpoint);
    }
    while ((status = receive(link, deadline_s)) == -EINTR)
        continue;
    if (status < 0)
        return mfl_fail(err, status, "no reply from %s within %g s; the command may still take effect", link->endpoint,
                        timeout_s);
    if (mfl_document_decode(mfl_msg_bytes(&link->received), MFL_MAX_REPLY_VALUES, reply, err) < 0)
        return mfl_fail_within(err, -EPROTO, "the reply from %s makes no sense", link->endpoint);
    return json_is_true(json_object_get(*reply, "ok")) ? 0 : refusal_in(*reply, err);
}

int mfl_link_next(struct mfl_link *link, double timeout_s, struct mfl_message *out, struct mfl_err *err)
{
    double deadline_s = mfl_deadline_s(timeout_s);
    int status;
    while ((status = receive(link, deadline_s)) == 0) {
        if (mfl_message_split(mfl_msg_bytes(&link->received), out, err) == 0)
            return 0;
    }
    if (status == -EINTR)
        return mfl_fail(err, status, "interrupted");
    if (mfl_dial_explain(link->socket.dial, err) < 0)
        return mfl_fail_within(err, status, "nothing came from %s in time", link->endpoint);
    return mfl_fail(err, status, "nothing came from %s in time", link->endpoint);
}

json_t *mfl_request_new(const char *command, const char *robot)
{
    json_t *request = json_pack("{ss}", "cmd", command);
    /* Unchecked, so that a name that is not UTF-8 is refused by the daemon and not left out in silence. */
    if (robot)
        json_object_set_new(request, "robot", json_string_nocheck(robot));
    return request;
}

void mfl_request_add_position(json_t *request, struct vec3 position_m)
{
    struct vec3 p = position_m;
    json_object_set_new(request, "p", isnan(p.z) ? json_pack("[ff]", p.x, p.y) : json_pack("[fff]", p.x, p.y, p.z));
}

void mfl_request_add_pose(json_t *request, struct transform pose)
{
    struct quat q = pose.attitude;
    mfl_request_add_position(request, pose.position_m);
    json_object_set_new(request, "q", json_pack("[ffff]", q.x, q.y, q.z, q.w));
}

void mfl_request_add_map(json_t *request, const char *map, uint32_t version)
{
    json_object_set_new(request, "map", json_string_nocheck(map));
    if (version)
        json_object_set_new(request, "version", json_integer(version));
}
