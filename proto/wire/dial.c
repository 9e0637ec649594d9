#include "proto/wire/dial.h"

#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/wire/context.h"
#include "proto/wire/endpoint.h"

#define REDIAL_S 1.0 /* From one call, or one lookup, to the next. */
#define SETTLE_S 0.1 /* For ZeroMQ to hand over a connection's last messages, and to say that it retries. */
#define SLOW_NAME_S 2.0
#define REFUSAL_LASTS_S 5.0 /* If none follows, the peer has gone. */
#define LOOKUP_CHECK_S 0.01
#define CONNECT_TIMEOUT_MS 2500 /* The kernel's own retries would come ever more seldom. */
#define DEAD_AFTER_S 5          /* Without so much as an acknowledgement. */

#define EVENTS                                                                                                         \
    (ZMQ_EVENT_CONNECTED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_DISCONNECTED)

struct mfl_dial {
    void *socket;
    zsock_t *monitor;
    char *endpoint, *secret_key, *server_key; /* The keys are NULL without CURVE. */
    bool attended, has_name;
    enum mfl_dial_state state;

    struct mfl_address address; /* The one that ZeroMQ has. */
    bool line_open, key_denied; /* Of the latest connection, from its first byte to its last. */
    double called_s, refused_s; /* When that last happened. */
    double redial_s;            /* When to call again; never while ZeroMQ is known to. */
    struct mfl_lookup *lookup;  /* While one runs. */
    double looked_up_s;         /* When the last began, or ended. */
    struct mfl_err name_fault;
};

static void set(const struct mfl_dial *dial, int option, int value)
{
    zmq_setsockopt(dial->socket, option, &value, sizeof value);
}

/* Keys are read anew, in case they were replaced. If they cannot be, the last ones serve. */
static int call(struct mfl_dial *dial, struct mfl_address address, struct mfl_err *err)
{
    if (dial->server_key)
        mfl_security_set_keys(dial->socket, dial->secret_key, dial->server_key, err);
    if (*dial->address.endpoint)
        zmq_disconnect(dial->socket, dial->address.endpoint);
    dial->address = address;
    dial->called_s = mfl_monotonic_s();
    set(dial, ZMQ_IPV6, strchr(address.endpoint, '[') != NULL);
    int cause = zmq_connect(dial->socket, address.endpoint) < 0 ? errno : 0;
    dial->redial_s = cause ? dial->called_s + REDIAL_S : INFINITY;
    return cause ? mfl_fail(err, -cause, "cannot connect to %s: %s", dial->endpoint, zmq_strerror(cause)) : 0;
}

static int start_monitor(struct mfl_dial *dial, struct mfl_err *err)
{
    static _Atomic unsigned long monitors;
    char name[64];
    /* A process may hold two copies of this code, which share ZeroMQ's names. */
    snprintf(name, sizeof name, "inproc://mfl-monitor-%p-%lu", (void *)&monitors, monitors++);
    if ((dial->monitor = mfl_zsock_new(ZMQ_PAIR)))
        zsock_set_rcvhwm(dial->monitor, 0); /* A full one would block ZeroMQ's thread. */
    if (!dial->monitor ||
        zmq_socket_monitor(dial->socket, name, EVENTS | (dial->attended ? ZMQ_EVENT_CONNECT_RETRIED : 0)) < 0 ||
        zmq_connect(mfl_dial_news(dial), name) < 0)
        return mfl_fail(err, -EMFILE, "cannot open a socket: %s", zmq_strerror(errno));
    return 0;
}

int mfl_dial_start(void *socket, const char *endpoint, const struct mfl_security *security, bool attended,
                   struct mfl_dial **out, struct mfl_err *err)
{
    int status = mfl_security_check(security, endpoint, MFL_CONNECT, err);
    if (status < 0)
        return status;
    struct mfl_address address;
    struct mfl_dial *dial = mfl_alloc(1, sizeof *dial);
    *dial = (struct mfl_dial){socket,
                              .endpoint = mfl_strdup(endpoint),
                              .attended = attended,
                              .has_name = !mfl_address_of(endpoint, &address),
                              .redial_s = INFINITY,
                              .looked_up_s = -INFINITY};
    if (mfl_security_uses_curve(security, endpoint, MFL_CONNECT)) {
        dial->secret_key = mfl_strdup(security->secret_key);
        dial->server_key = mfl_strdup(security->server_key);
    }
    /* Keep-alive finds a dead peer on an idle line, and MAXRT on one with data under way. */
    set(dial, ZMQ_TCP_KEEPALIVE_IDLE, 2);
    set(dial, ZMQ_TCP_KEEPALIVE_INTVL, 1);
    set(dial, ZMQ_TCP_MAXRT, 1000 * DEAD_AFTER_S);
    set(dial, ZMQ_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS);
    status = start_monitor(dial, err);
    if (status == 0 && dial->server_key)
        status = mfl_security_set_keys(socket, dial->secret_key, dial->server_key, err);
    if (status == 0 && *address.endpoint)
        status = call(dial, address, err);
    if (status == 0 && dial->has_name) {
        dial->lookup = mfl_lookup_start(endpoint, &address);
        dial->looked_up_s = mfl_monotonic_s();
    }
    if (status < 0)
        mfl_dial_stop(&dial);
    *out = dial;
    return status;
}

void mfl_dial_stop(struct mfl_dial **dial)
{
    struct mfl_dial *self = *dial;
    if (!self)
        return;
    zmq_socket_monitor(self->socket, NULL, 0); /* Or ZeroMQ's thread could wait for a reader that is gone. */
    zsock_destroy(&self->monitor);
    mfl_lookup_release(&self->lookup);
    free(self->endpoint);
    free(self->secret_key);
    free(self->server_key);
    free(self);
    *dial = NULL;
}

static void take_event(struct mfl_dial *dial, int event, double now_s)
{
    switch (event) {
    case ZMQ_EVENT_CONNECTED:
        dial->line_open = true;
        dial->key_denied = false;
        break;
    case ZMQ_EVENT_HANDSHAKE_SUCCEEDED:
        dial->state = MFL_DIAL_CONNECTED;
        dial->redial_s = INFINITY;
        break;
    case ZMQ_EVENT_HANDSHAKE_FAILED_AUTH:
        dial->key_denied = true;
        break;
    case ZMQ_EVENT_DISCONNECTED:
        dial->line_open = false;
        dial->state = dial->state == MFL_DIAL_CONNECTED ? MFL_DIAL_LOST
                      : dial->key_denied                ? MFL_DIAL_DENIED
                                                        : MFL_DIAL_REFUSED;
        dial->refused_s = now_s;
        dial->redial_s = fmin(dial->redial_s, fmax(now_s + SETTLE_S, dial->called_s + REDIAL_S));
        break;
    default:
        /* ZeroMQ retries. Calling as well could lose the first frames of a source that starts just then. */
        if (dial->state == MFL_DIAL_LOST)
            dial->redial_s = INFINITY;
    }
}

/* A new call would drop what the last connection brought. */
static bool may_call(const struct mfl_dial *dial)
{
    int events = 0;
    zmq_getsockopt(dial->socket, ZMQ_EVENTS, &events, &(size_t){sizeof events});
    return !(events & ZMQ_POLLIN);
}

/* While the name server fails, the last address is still tried. */
static void follow_name(struct mfl_dial *dial, double now_s)
{
    if (!dial->lookup && now_s >= dial->looked_up_s + REDIAL_S) {
        dial->lookup = mfl_lookup_start(dial->endpoint, &dial->address);
        dial->looked_up_s = now_s;
    }
    if (!dial->lookup)
        return;
    struct mfl_address found;
    struct mfl_err ignored;
    int status = mfl_lookup_result(dial->lookup, &found, &dial->name_fault);
    if (!*dial->address.endpoint && (status != -EAGAIN || now_s > dial->looked_up_s + SLOW_NAME_S))
        dial->state = status == 0 ? MFL_DIAL_CALLING : MFL_DIAL_NO_ADDRESS;
    if (status == -EAGAIN)
        return;
    mfl_lookup_release(&dial->lookup);
    dial->looked_up_s = now_s;
    if (status == 0 && strcmp(found.endpoint, dial->address.endpoint) != 0 && may_call(dial))
        call(dial, found, &ignored);
}

/* ZeroMQ retries in silence where it may not write. */
static void check_permission(struct mfl_dial *dial)
{
    const char *path = mfl_endpoint_path(dial->endpoint);
    if (path && faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) < 0 && errno == EACCES)
        dial->state = faccessat(AT_FDCWD, path, F_OK, AT_EACCESS) == 0 ? MFL_DIAL_READ_ONLY : MFL_DIAL_HIDDEN;
    else if (mfl_dial_lacks_permission(dial))
        dial->state = MFL_DIAL_CALLING;
}

static void redial(struct mfl_dial *dial, double now_s)
{
    struct mfl_err ignored;
    if (now_s >= dial->redial_s && may_call(dial)) {
        if (dial->attended && dial->state == MFL_DIAL_LOST)
            dial->state = MFL_DIAL_CUT;
        call(dial, dial->address, &ignored);
    }
    if ((dial->state == MFL_DIAL_DENIED || dial->state == MFL_DIAL_REFUSED) &&
        now_s > dial->refused_s + REFUSAL_LASTS_S)
        dial->state = MFL_DIAL_CALLING;
}

bool mfl_dial_tend(struct mfl_dial *dial)
{
    enum mfl_dial_state before = dial->state;
    double now_s = mfl_monotonic_s();
    for (uint16_t event = 0; zmq_recv(mfl_dial_news(dial), &event, sizeof event, ZMQ_DONTWAIT) >= 0;) {
        zmq_recv(mfl_dial_news(dial), NULL, 0, ZMQ_DONTWAIT); /* The address. */
        take_event(dial, event, now_s);
        if (dial->state != before)
            return true;
    }
    if (dial->state == MFL_DIAL_CONNECTED)
        mfl_lookup_release(&dial->lookup); /* By the next outage its answer would be stale. */
    if (dial->line_open)
        return false;
    if (dial->has_name)
        follow_name(dial, now_s);
    redial(dial, now_s);
    check_permission(dial);
    return dial->state != before;
}

void *mfl_dial_news(const struct mfl_dial *dial)
{
    return zsock_resolve(dial->monitor);
}

double mfl_dial_rest_s(const struct mfl_dial *dial)
{
    return dial->line_open ? INFINITY : dial->lookup ? LOOKUP_CHECK_S : SETTLE_S;
}

enum mfl_dial_state mfl_dial_state(const struct mfl_dial *dial)
{
    return dial->state;
}

bool mfl_dial_lacks_permission(const struct mfl_dial *dial)
{
    return dial->state == MFL_DIAL_HIDDEN || dial->state == MFL_DIAL_READ_ONLY;
}

bool mfl_dial_has_address(const struct mfl_dial *dial)
{
    return *dial->address.endpoint;
}

static int explain_refusal(const struct mfl_dial *dial, struct mfl_err *err)
{
    const char *key_fault = mfl_endpoint_path(dial->endpoint) ? ""
                            : dial->server_key                ? "the server key is wrong, or it uses no keys, or "
                                                              : "it wants keys and none were given, or ";
    return mfl_fail(err, -EACCES, "%s turned the connection down: %scontrol and publish endpoints are mixed up",
                    dial->endpoint, key_fault);
}

static int explain_permission(const char *path, struct mfl_err *err)
{
    char folder[sizeof(struct mfl_address)];
    for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        snprintf(folder, sizeof folder, "%.*s", (int)(slash - path), path);
        if (faccessat(AT_FDCWD, folder, X_OK, AT_EACCESS) < 0)
            return mfl_fail(err, -EACCES,
                            "no permission to enter the folder %s: give it this user's group and run 'chmod g+x %s'",
                            folder, folder);
    }
    return mfl_fail(err, -EACCES,
                    "no permission to write to the socket %s: give it this user's group and run 'chmod g+w %s'", path,
                    path);
}

int mfl_dial_explain(const struct mfl_dial *dial, struct mfl_err *err)
{
    const char *endpoint = dial->endpoint;
    int64_t limit = 0;
    if (!*dial->address.endpoint)
        return mfl_fail(err, -ECONNREFUSED, "cannot find the host of %s: %s", endpoint,
                        *dial->name_fault.text ? dial->name_fault.text : "the name server has not answered");
    switch (dial->state) {
    case MFL_DIAL_CONNECTED:
        return 0;
    case MFL_DIAL_HIDDEN:
    case MFL_DIAL_READ_ONLY:
        return explain_permission(mfl_endpoint_path(endpoint), err);
    case MFL_DIAL_LOST:
        return mfl_fail(err, -ECONNREFUSED, "lost %s", endpoint);
    case MFL_DIAL_CUT:
        zmq_getsockopt(dial->socket, ZMQ_MAXMSGSIZE, &limit, &(size_t){sizeof limit});
        return mfl_fail(err, -ECONNREFUSED,
                        "hung up on %s, which sent over %" PRId64 " bytes at once or broke the protocol", endpoint,
                        limit);
    case MFL_DIAL_DENIED:
        return mfl_fail(err, -EACCES, "access to %s is denied: this key is not among its authorized keys", endpoint);
    case MFL_DIAL_REFUSED:
        return explain_refusal(dial, err);
    default:
        return mfl_fail(err, -ECONNREFUSED, "nothing answers at %s", endpoint);
    }
}
