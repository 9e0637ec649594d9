#include "daemon/bus/bus.h"

#include <sched.h>
#include <stdatomic.h>
#include <sys/epoll.h>

#include "daemon/base/threads.h"
#include "daemon/bus/input.h"
#include "proto/base/clock.h"
#include "proto/wire/socket.h"

/* Waking a worker and being woken by it costs about this much, so a round that is no dearer is done on the spot. */
#define HAND_OVER_S 0.0001

/* From this rate of turns on, waking the threads for each frame costs more than the frames do, so they are gathered. */
#define CROWDED_HZ 5000
#define RATE_WINDOW_S 0.05
#define GATHER_US 700

/* How many messages wait for a slow subscriber before it misses new ones. */
#define BACKLOG 2000
#define BACKLOG_PER_ROBOT 50
#define MAX_SUBSCRIPTION_BYTES 4096

struct bus {
    struct pool *pool;
    struct outbox *outbox;
    struct inbox *inbox;
    pthread_t thread;
    atomic_bool probed, status_wanted;
    int newcomer_fd;

    /* The rest belongs to the thread. */
    int epoll_fd;
    struct mfl_socket publisher;
    zhashx_t *status_prefixes; /* The subscriptions that a status may match. */
    MFL_ARRAY(struct input *) inputs, due;
    struct round round;
    double turn_rate_hz, rate_at_s;
    bool closing;
};

/* A request from the main thread, which waits for it. */
struct attachment {
    struct bus *bus;
    struct robot *robot;
    const struct mfl_robot_config *config;
    struct mfl_err *err;
    int code;
};

static int watch(const struct bus *bus, int fd, void *source, struct mfl_err *err)
{
    if (epoll_ctl(bus->epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = source}}) != 0)
        return mfl_fail(err, -EIO, "cannot watch a descriptor: %s", strerror(errno));
    return 0;
}

static void make_due(struct bus *bus, struct input *input)
{
    if (!input->due)
        *MFL_PUSH(&bus->due) = input;
    input->due = true;
}

static void read_due_inputs(struct bus *bus)
{
    size_t still_due = 0;
    for (size_t i = 0; i < bus->due.count; i++) {
        struct input *input = bus->due.items[i];
        input->due = input->kind->read(input, &bus->round);
        if (input->due)
            bus->due.items[still_due++] = input;
    }
    bus->due.count = still_due;
}

static void note_rate(struct bus *bus)
{
    double now_s = mfl_monotonic_s();
    bus->turn_rate_hz =
        (bus->turn_rate_hz * RATE_WINDOW_S + (double)bus->round.turns.count) / (RATE_WINDOW_S + now_s - bus->rate_at_s);
    bus->rate_at_s = now_s;
}

static void publish(void *socket, struct mfl_bytes message)
{
    zmq_send(socket, message.data, message.size, ZMQ_DONTWAIT);
}

/* Returns how many want another, which are moved to the front. */
static size_t run_turns(struct bus *bus, struct task **turns, size_t count)
{
    size_t left = 0;
    outbox_attend(bus->outbox);
    for (size_t i = 0; i < count; i++)
        if (turns[i]->run(turns[i]))
            turns[left++] = turns[i];
    outbox_flush(bus->outbox, publish, bus->publisher.handle);
    return left;
}

static void run_round(struct bus *bus)
{
    struct task **turns = bus->round.turns.items;
    size_t left = bus->round.turns.count;
    /* The first pass answers the frames, and the second does what was put off for that. ZeroMQ's thread may have woken
     * on this core, and goes in between. */
    bool on_the_spot = left && bus->round.cost_s <= HAND_OVER_S;
    if (on_the_spot)
        left = run_turns(bus, turns, left);
    if (on_the_spot && left) {
        sched_yield();
        left = run_turns(bus, turns, left);
    }
    if (left)
        pool_submit(bus->pool, turns, left);
    bus->round.turns.count = 0;
    bus->round.cost_s = 0;
}

/* True if more may be waiting. Sending can swallow the socket's signal, so the tick leads here too. */
static bool read_subscriptions(struct bus *bus)
{
    static const char status[] = "status/";
    struct mfl_subscription notice;
    bool noticed = mfl_socket_next_subscription(&bus->publisher, &notice);
    if (notice.change == MFL_NO_CHANGE ||
        strncmp(notice.prefix, status, MFL_MIN(strlen(notice.prefix), strlen(status))) != 0)
        return noticed;
    if (notice.change == MFL_SUBSCRIBED)
        zhashx_update(bus->status_prefixes, notice.prefix, bus);
    else
        zhashx_delete(bus->status_prefixes, notice.prefix);
    bus->status_wanted = zhashx_size(bus->status_prefixes) > 0;
    if (notice.change == MFL_SUBSCRIBED)
        eventfd_signal(bus->newcomer_fd);
    return noticed;
}

static void *run_bus(void *argument)
{
    struct bus *bus = argument;
    bool has_subscriptions = true;
    while (!bus->closing) {
        struct epoll_event events[64];
        bool has_mail = false;
        int count = epoll_wait(bus->epoll_fd, events, COUNT(events), has_subscriptions || bus->due.count ? 0 : -1);
        for (int i = 0; i < count; i++) {
            if (events[i].data.ptr == bus->inbox)
                has_mail = true;
            else if (events[i].data.ptr == bus->outbox)
                outbox_wake(bus->outbox);
            else if (events[i].data.ptr == &bus->publisher)
                has_subscriptions = true;
            else
                make_due(bus, events[i].data.ptr);
        }
        read_due_inputs(bus);
        note_rate(bus);
        run_round(bus);
        if (has_mail)
            inbox_run(bus->inbox);
        outbox_flush(bus->outbox, publish, bus->publisher.handle);
        if (has_subscriptions || has_mail)
            has_subscriptions = read_subscriptions(bus);
        if (bus->turn_rate_hz > CROWDED_HZ && !bus->due.count && !has_subscriptions)
            usleep(GATHER_US);
    }
    return NULL;
}

static void destroy(struct bus *bus)
{
    for (size_t i = 0; i < bus->inputs.count; i++)
        bus->inputs.items[i]->kind->close(bus->inputs.items[i]);
    mfl_socket_close(&bus->publisher);
    zhashx_destroy(&bus->status_prefixes);
    inbox_destroy(&bus->inbox);
    close(bus->newcomer_fd);
    if (bus->epoll_fd >= 0)
        close(bus->epoll_fd);
    free(bus->inputs.items);
    free(bus->due.items);
    free(bus->round.turns.items);
    free(bus);
}

int bus_open(const struct mfl_config *config, struct pool *pool, struct outbox *outbox, struct bus **out,
             struct mfl_err *err)
{
    struct bus *bus = mfl_alloc(1, sizeof *bus);
    *bus = (struct bus){pool,
                        outbox,
                        inbox_create(),
                        .newcomer_fd = eventfd_create(),
                        .epoll_fd = epoll_create1(EPOLL_CLOEXEC),
                        .status_prefixes = zhashx_new()};
    int code = watch(bus, inbox_fd(bus->inbox), bus->inbox, err);
    if (!code)
        code = watch(bus, outbox_fd(outbox), outbox, err);
    if (!code)
        code = mfl_socket_open(&bus->publisher, ZMQ_XPUB, MAX_SUBSCRIPTION_BYTES,
                               BACKLOG + BACKLOG_PER_ROBOT * (int)config->robot_count, err);
    if (!code)
        code = watch(bus, zsock_fd(bus->publisher.zsock), &bus->publisher, err);
    for (size_t i = 0; !code && i < config->publish.count; i++)
        code = mfl_socket_bind(&bus->publisher, config->publish.items[i], &config->security, err);
    if (code) {
        destroy(bus);
        return code;
    }
    bus->thread = thread_start("mfld-bus", run_bus, bus);
    *out = bus;
    return 0;
}

static void leave_loop(void *bus)
{
    ((struct bus *)bus)->closing = true;
}

void bus_close(struct bus **bus)
{
    if (!*bus)
        return;
    inbox_post((*bus)->inbox, leave_loop, *bus);
    pthread_join((*bus)->thread, NULL);
    destroy(*bus);
    *bus = NULL;
}

static void attach(void *argument)
{
    struct attachment *attachment = argument;
    struct bus *bus = attachment->bus;
    for (size_t i = 0; i < bus->inputs.count; i++) {
        struct input *input = bus->inputs.items[i];
        if (input->kind->share && input->kind->share(input, attachment->robot, attachment->config)) {
            make_due(bus, input);
            return;
        }
    }
    struct input *input = NULL;
    attachment->code = (attachment->config->serial_device ? serial_input_open : subscriber_open)(
        attachment->robot, attachment->config, &input, attachment->err);
    if (attachment->code)
        return;
    attachment->code = watch(bus, input->fd, input, attachment->err);
    if (attachment->code) {
        input->kind->close(input);
        return;
    }
    *MFL_PUSH(&bus->inputs) = input;
    make_due(bus, input);
}

int bus_attach(struct bus *bus, struct robot *robot, const struct mfl_robot_config *config, struct mfl_err *err)
{
    struct attachment attachment = {bus, robot, config, err};
    inbox_call(bus->inbox, attach, &attachment);
    return attachment.code;
}

static void detach(void *argument)
{
    const struct attachment *attachment = argument;
    struct bus *bus = attachment->bus;
    size_t kept = 0;
    bus->due.count = 0;
    for (size_t i = 0; i < bus->inputs.count; i++) {
        struct input *input = bus->inputs.items[i];
        if (input->kind->leave(input, attachment->robot)) {
            epoll_ctl(bus->epoll_fd, EPOLL_CTL_DEL, input->fd, NULL);
            input->kind->close(input);
        } else {
            bus->inputs.items[kept++] = input;
            input->due = false;
            make_due(bus, input);
        }
    }
    bus->inputs.count = kept;
}

void bus_detach(struct bus *bus, struct robot *robot)
{
    inbox_call(bus->inbox, detach, &(struct attachment){bus, robot});
}

static void tick(void *argument)
{
    struct bus *bus = argument;
    for (size_t i = 0; i < bus->inputs.count; i++) {
        struct input *input = bus->inputs.items[i];
        if (input->kind->tick && input->kind->tick(input))
            make_due(bus, input);
    }
}

int bus_newcomer_fd(const struct bus *bus)
{
    return bus->newcomer_fd;
}

bool bus_wants_status(const struct bus *bus)
{
    return bus->status_wanted;
}

void bus_tick(struct bus *bus)
{
    inbox_post(bus->inbox, tick, bus);
}

static void answer_probe(void *bus)
{
    ((struct bus *)bus)->probed = false;
}

bool bus_is_advancing(struct bus *bus)
{
    if (atomic_exchange(&bus->probed, true))
        return false;
    inbox_post(bus->inbox, answer_probe, bus);
    return true;
}
