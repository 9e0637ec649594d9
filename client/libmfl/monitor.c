#include "client/libmfl/monitor.h"

#include "client/libmfl/deadline.h"

/* Sockets of the wrong kinds part with no word but "disconnected". */
#define EVENTS                                                                                                         \
    (ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL |          \
     ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL | ZMQ_EVENT_DISCONNECTED)

int mfl_monitor_open(struct mfl_socket *monitor, struct mfl_socket *watched, struct mfl_err *err)
{
    static _Atomic unsigned long monitors;
    char address[64];
    /* A process may hold two copies of this code, which share ZeroMQ's names. */
    snprintf(address, sizeof address, "inproc://mfl-monitor-%p-%lu", (void *)&monitors, monitors++);
    int status = mfl_socket_open(monitor, ZMQ_PAIR, MFL_MAX_BUS_BYTES, 0, err);
    if (status == 0 &&
        (zmq_socket_monitor(watched->handle, address, EVENTS) < 0 || zmq_connect(monitor->handle, address) < 0))
        status = mfl_fail(err, -EMFILE, "cannot open a socket: %s", zmq_strerror(errno));
    return status;
}

void mfl_monitor_close(struct mfl_socket *monitor, struct mfl_socket *watched)
{
    if (monitor->handle)
        zmq_socket_monitor(watched->handle, NULL, 0);
    mfl_socket_close(monitor);
}

bool mfl_monitor_next(struct mfl_socket *monitor, double timeout_s, struct mfl_monitor_event *out)
{
    uint16_t kind;
    double deadline_s = mfl_deadline_s(timeout_s);
    while (mfl_socket_wait(monitor, ZMQ_POLLIN, mfl_time_left_s(deadline_s)) == -EINTR)
        continue;
    if (zmq_recv(monitor->handle, &kind, sizeof kind, ZMQ_DONTWAIT) < 0)
        return false;
    *out = (struct mfl_monitor_event){kind};
    zmq_recv(monitor->handle, out->address, sizeof out->address - 1, 0);
    return true;
}

int mfl_monitor_explain(const struct mfl_monitor_event *event, const char *endpoint, bool curve, struct mfl_err *err)
{
    if (event->kind == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)
        return mfl_fail(err, -EACCES, "access to %s is denied: this key is not among its authorized keys", endpoint);
    const char *key_fault = mfl_endpoint_path(endpoint) ? ""
                            : curve                     ? "the server key is wrong, or it uses no keys, or "
                                                        : "it wants keys and none were given, or ";
    return mfl_fail(err, -EACCES, "%s turned the connection down: %scontrol and publish endpoints are mixed up",
                    endpoint, key_fault);
}
