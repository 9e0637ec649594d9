/* The least that any ZeroMQ service must do: relay INPUT PUBLISH sends on each message as it came. */
#include <stdio.h>
#include <zmq.h>

int main(int argc, char **argv)
{
    void *context = zmq_ctx_new(), *in = zmq_socket(context, ZMQ_SUB), *out = zmq_socket(context, ZMQ_PUB);
    if (argc != 3 || zmq_setsockopt(in, ZMQ_SUBSCRIBE, "", 0) || zmq_connect(in, argv[1]) || zmq_bind(out, argv[2])) {
        fprintf(stderr, "%s\n", argc != 3 ? "usage: fleet_relay INPUT PUBLISH" : zmq_strerror(zmq_errno()));
        return 1;
    }
    zmq_msg_t message;
    zmq_msg_init(&message);
    while (zmq_msg_recv(&message, in, 0) >= 0 && zmq_msg_send(&message, out, 0) >= 0)
        continue;
    return 1;
}
