/* A ZeroMQ endpoint as the input of one robot or many. */
#include "daemon/base/values.h"
#include "daemon/bus/input.h"
#include "proto/wire/bus.h"
#include "proto/wire/socket.h"

#define QUEUE_LENGTH 1000
#define MESSAGES_PER_READ 256

struct subscriber {
    struct input input;
    char *endpoint, *secret_key, *server_key; /* The keys may be NULL. */
    struct mfl_socket socket;
    zhashx_t *robots; /* By name. */
};

static void change_subscriptions(struct subscriber *self, int option, const struct robot *robot)
{
    char topic[MFL_TOPIC_SIZE];
    /* Frames last: a source that waits for that subscription then has all. */
    zmq_setsockopt(self->socket.handle, option, topic, mfl_topic(topic, MFL_TOPIC_IMU, robot_name(robot)));
    zmq_setsockopt(self->socket.handle, option, topic, mfl_topic(topic, MFL_TOPIC_ODOM, robot_name(robot)));
    zmq_setsockopt(self->socket.handle, option, topic, mfl_topic(topic, MFL_TOPIC_MAG, robot_name(robot)));
}

static bool share_subscriber(struct input *input, struct robot *robot, const struct mfl_robot_config *config)
{
    struct subscriber *self = (struct subscriber *)input;
    if (!same_text(self->endpoint, config->input) || !same_text(self->server_key, config->security.server_key) ||
        !same_text(self->secret_key, config->security.secret_key))
        return false;
    zhashx_update(self->robots, robot_name(robot), robot);
    change_subscriptions(self, ZMQ_SUBSCRIBE, robot);
    return true;
}

static bool leave_subscriber(struct input *input, const struct robot *robot)
{
    struct subscriber *self = (struct subscriber *)input;
    if (zhashx_lookup(self->robots, robot_name(robot)) != robot)
        return false;
    zhashx_delete(self->robots, robot_name(robot));
    change_subscriptions(self, ZMQ_UNSUBSCRIBE, robot);
    return zhashx_size(self->robots) == 0;
}

static void take_message(struct subscriber *self, struct mfl_bytes bytes, struct round *round)
{
    struct mfl_message message;
    struct mfl_err err;
    /* The subscriptions let through only the topics of these robots, and of those that have just left. */
    struct robot *robot =
        mfl_message_split(bytes, &message, &err) == 0 ? zhashx_lookup(self->robots, message.robot) : NULL;
    if (!robot)
        return;
    struct task *turn = robot_take_message(robot, &message);
    if (message.kind == MFL_TOPIC_MAG)
        round_add(round, robot, turn);
}

static void note_fault_of_all(const struct subscriber *self, uint64_t malformed, const char *text)
{
    for (struct robot *robot = zhashx_first(self->robots); robot; robot = zhashx_next(self->robots))
        robot_note_fault(robot, malformed, text);
}

static bool read_subscriber(struct input *input, struct round *round)
{
    struct subscriber *self = (struct subscriber *)input;
    zmq_msg_t msg;
    zmq_msg_init(&msg);
    int code = 0;
    for (size_t i = 0; i < MESSAGES_PER_READ && code != -EAGAIN; i++) {
        code = mfl_socket_receive(&self->socket, &msg);
        if (code == -EBADMSG)
            note_fault_of_all(self, 1, "a message has several parts; send the topic, a space and the map as one");
        else if (!code)
            take_message(self, mfl_msg_bytes(&msg), round);
    }
    zmq_msg_close(&msg);
    return code != -EAGAIN;
}

/* A source that has merely gone is no fault, and what it last did wrong stays on record. */
static bool is_barred(enum mfl_dial_state state)
{
    return state == MFL_DIAL_NO_ADDRESS || state == MFL_DIAL_HIDDEN || state == MFL_DIAL_READ_ONLY ||
           state == MFL_DIAL_DENIED || state == MFL_DIAL_REFUSED;
}

static bool tend_subscriber(struct input *input)
{
    struct subscriber *self = (struct subscriber *)input;
    struct mfl_dial *dial = self->socket.dial;
    bool changed = false;
    for (enum mfl_dial_state before = mfl_dial_state(dial); mfl_dial_tend(dial); before = mfl_dial_state(dial)) {
        struct mfl_err why;
        bool cut = mfl_dial_state(dial) == MFL_DIAL_CUT;
        mfl_dial_explain(dial, &why);
        if (cut || is_barred(mfl_dial_state(dial)))
            note_fault_of_all(self, cut, why.text);
        else if (is_barred(before))
            note_fault_of_all(self, 0, NULL);
        changed = true;
    }
    return changed || mfl_dial_state(dial) != MFL_DIAL_CONNECTED;
}

static void close_subscriber(struct input *input)
{
    struct subscriber *self = (struct subscriber *)input;
    mfl_socket_close(&self->socket);
    free(self->endpoint);
    free(self->secret_key);
    free(self->server_key);
    zhashx_destroy(&self->robots);
    free(self);
}

static char *copy_if_given(const char *text)
{
    return text ? mfl_strdup(text) : NULL;
}

int subscriber_open(struct robot *robot, const struct mfl_robot_config *config, struct input **out, struct mfl_err *err)
{
    static const struct input_kind kind = {share_subscriber, leave_subscriber, read_subscriber, tend_subscriber,
                                           close_subscriber};
    struct subscriber *self = mfl_alloc(1, sizeof *self);
    *self = (struct subscriber){{&kind},
                                mfl_strdup(config->input),
                                copy_if_given(config->security.secret_key),
                                copy_if_given(config->security.server_key),
                                .robots = zhashx_new()};
    int code = mfl_socket_open(&self->socket, ZMQ_SUB, MFL_MAX_INPUT_BYTES, QUEUE_LENGTH, err);
    if (!code) {
        /* Subscriptions are what a SUB sends, and a limit would drop some of a large fleet's. */
        mfl_socket_set(&self->socket, ZMQ_SNDHWM, 0);
        share_subscriber(&self->input, robot, config);
        code = mfl_dial_start(self->socket.handle, self->endpoint, &config->security, true, &self->socket.dial, err);
    }
    if (code) {
        close_subscriber(&self->input);
        return code;
    }
    self->input.fd = zsock_fd(self->socket.zsock);
    *out = &self->input;
    return 0;
}
