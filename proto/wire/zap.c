#include "proto/wire/security.h"

#include <sys/eventfd.h>

#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/wire/context.h"

#define ZAP_ENDPOINT "inproc://zeromq.zap.01"
#define PATROL_S 0.5

/* The parts of a request, by ZeroMQ's RFC 27. */
enum { VERSION, REQUEST_ID, DOMAIN, ADDRESS, IDENTITY, MECHANISM, CREDENTIALS };

struct guest {
    int fd;
    ino_t connection; /* Tells it from a later one with the same descriptor. */
    char list_path[MFL_MAX_LIST_PATH + 1], address[INET6_ADDRSTRLEN];
    struct mfl_key key;
    struct stat list; /* When the key was last found in it. */
    bool missed;
};

struct guests {
    struct guest *items;
    size_t count, capacity;
};

static struct {
    pthread_mutex_t mutex;
    size_t holders;
    pthread_t thread;
    int stop_fd;
    zsock_t *requests;
    mfl_refusal_fn *report;
} handler = {PTHREAD_MUTEX_INITIALIZER};

/* Its lock is never held while a file is read, for those who add to it are publishing poses. */
static struct {
    pthread_mutex_t mutex;
    struct guests guests;
} arrivals = {PTHREAD_MUTEX_INITIALIZER};

void mfl_zap_on_refusal(mfl_refusal_fn *report)
{
    handler.report = report;
}

static bool is_listed(const char *list_path, const char *key, struct mfl_err *why_not)
{
    struct mfl_grant grant;
    if (mfl_authorized_keys_find(list_path, key, &grant, why_not) == 0)
        mfl_err_set(why_not, "it is not listed in %s", list_path);
    return grant.role != MFL_ROLE_NONE;
}

static void report(const char *deed, const char *key, const char *address, struct mfl_err *why)
{
    char line[sizeof why->text];
    mfl_err_prefix(why, "%s key %s at %s", deed, key, mfl_peer_address(address));
    if (handler.report)
        handler.report(mfl_escape(line, sizeof line, why->text));
}

static bool admits(const char *list_path, const char *key, const char *address)
{
    struct mfl_err why;
    bool listed = is_listed(list_path, key, &why);
    if (!listed)
        report("refused", key, address, &why);
    return listed;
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

static ino_t connection_of(int fd)
{
    struct stat info;
    return fstat(fd, &info) == 0 && S_ISSOCK(info.st_mode) ? info.st_ino : 0;
}

static void add_guest(struct guests *guests, const struct guest *guest)
{
    size_t i = 0;
    while (i < guests->count && guests->items[i].fd != guest->fd)
        i++;
    if (i == guests->count)
        *MFL_PUSH(guests) = *guest;
    else if (guests->items[i].connection != guest->connection || strcmp(guests->items[i].key.z85, guest->key.z85) != 0)
        guests->items[i] = *guest;
}

void mfl_zap_watch(int fd, const char *list_path, const char *key, const char *address)
{
    struct guest guest = {fd, connection_of(fd)};
    snprintf(guest.list_path, sizeof guest.list_path, "%s", list_path);
    snprintf(guest.address, sizeof guest.address, "%s", address);
    snprintf(guest.key.z85, sizeof guest.key.z85, "%s", key);
    pthread_mutex_lock(&arrivals.mutex);
    add_guest(&arrivals.guests, &guest);
    pthread_mutex_unlock(&arrivals.mutex);
}

/* ZeroMQ cannot be told to drop one peer. It may close the descriptor at any time, which a copy outlasts. */
static void hang_up(const struct guest *guest)
{
    int fd = fcntl(guest->fd, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return;
    if (connection_of(fd) == guest->connection)
        shutdown(fd, SHUT_RDWR);
    close(fd);
}

static bool is_unchanged(const struct stat *a, const struct stat *b)
{
    return a->st_ino == b->st_ino && a->st_size == b->st_size && a->st_ctim.tv_sec == b->st_ctim.tv_sec &&
           a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

/* It takes two misses in a row, since an editor may be caught half-way through writing the list. */
static void check_guest(struct guest *guest)
{
    struct stat list = {0};
    struct mfl_err why;
    if (stat(guest->list_path, &list) == 0 && is_unchanged(&list, &guest->list))
        return;
    bool listed = is_listed(guest->list_path, guest->key.z85, &why);
    if (listed) {
        guest->list = list;
    } else if (guest->missed) {
        hang_up(guest);
        report("hung up on", guest->key.z85, guest->address, &why);
    }
    guest->missed = !listed;
}

static void patrol(struct guests *guests)
{
    pthread_mutex_lock(&arrivals.mutex);
    struct guests newcomers = arrivals.guests;
    arrivals.guests = (struct guests){0};
    pthread_mutex_unlock(&arrivals.mutex);
    for (size_t i = 0; i < newcomers.count; i++)
        add_guest(guests, &newcomers.items[i]);
    free(newcomers.items);

    for (size_t i = guests->count; i-- > 0;) {
        struct guest *guest = &guests->items[i];
        if (guest->connection && connection_of(guest->fd) == guest->connection)
            check_guest(guest);
        else
            *guest = guests->items[--guests->count];
    }
}

static void *serve(void *requests)
{
    zmq_pollitem_t items[] = {{NULL, handler.stop_fd, ZMQ_POLLIN}, {zsock_resolve(requests), 0, ZMQ_POLLIN}};
    struct guests guests = {0};
    double patrol_s = 0;
    while (zmq_poll(items, COUNT(items), (long)ceil(1000 * mfl_time_left_s(patrol_s))) >= 0 && !items[0].revents) {
        if (items[1].revents)
            answer(requests);
        if (mfl_time_left_s(patrol_s) == 0) {
            patrol(&guests);
            patrol_s = mfl_deadline_s(PATROL_S);
        }
    }
    free(guests.items);
    return NULL;
}

static void close_sockets(void)
{
    if (handler.requests)
        zmq_unbind(zsock_resolve(handler.requests), ZAP_ENDPOINT); /* Closing would free the name only later. */
    zsock_destroy(&handler.requests);
    if (handler.stop_fd >= 0)
        close(handler.stop_fd);
}

static int start(struct mfl_err *err)
{
    handler.stop_fd = eventfd(0, EFD_CLOEXEC);
    handler.requests = handler.stop_fd < 0 ? NULL : mfl_zsock_new(ZMQ_REP);
    bool bound = handler.requests && zmq_bind(zsock_resolve(handler.requests), ZAP_ENDPOINT) == 0;
    int cause = bound ? mfl_background_start(&handler.thread, serve, handler.requests) : errno;
    if (cause == 0)
        return 0;
    close_sockets();
    return mfl_fail(err, -cause, "cannot check keys%s: %s",
                    cause == EADDRINUSE ? ", perhaps because this program runs its own zauth" : "", strerror(cause));
}

int mfl_zap_hold(struct mfl_err *err)
{
    pthread_mutex_lock(&handler.mutex);
    int status = handler.holders == 0 ? start(err) : 0;
    handler.holders += status == 0;
    pthread_mutex_unlock(&handler.mutex);
    return status;
}

void mfl_zap_release(void)
{
    pthread_mutex_lock(&handler.mutex);
    if (--handler.holders == 0) {
        eventfd_write(handler.stop_fd, 1);
        pthread_join(handler.thread, NULL);
        close_sockets();
    }
    pthread_mutex_unlock(&handler.mutex);
}
