#include "proto/wire/endpoint.h"

#include <net/if.h>
#include <poll.h>
#include <stdatomic.h>

#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/wire/context.h"

#define MAX_ADDRESSES 16
#define RACE_S 2.0

struct mfl_lookup {
    atomic_int holders, status;
    struct mfl_tcp tcp;
    struct mfl_address address; /* This and the fault are the thread's until the status changes. */
    struct mfl_err fault;
};

static bool is_localhost(const struct mfl_tcp *tcp)
{
    return strcmp(tcp->host, "localhost") == 0;
}

/* localhost passes for safe without keys, so no name server has a say in it: no name at all means loopback. */
static int resolve(const struct mfl_tcp *tcp, int flags, struct addrinfo **out)
{
    char port[8];
    snprintf(port, sizeof port, "%d", tcp->port);
    return getaddrinfo(is_localhost(tcp) ? NULL : tcp->host, port,
                       &(struct addrinfo){.ai_flags = flags, .ai_socktype = SOCK_STREAM}, out);
}

static struct mfl_address address_in(const struct addrinfo *info, int port)
{
    struct mfl_address address;
    char host[INET6_ADDRSTRLEN + IF_NAMESIZE] = "";
    getnameinfo(info->ai_addr, info->ai_addrlen, host, sizeof host, NULL, 0, NI_NUMERICHOST);
    snprintf(address.endpoint, sizeof address.endpoint, info->ai_family == AF_INET6 ? "tcp://[%s]:%d" : "tcp://%s:%d",
             host, port);
    return address;
}

bool mfl_address_of(const char *endpoint, struct mfl_address *out)
{
    struct mfl_tcp tcp;
    struct addrinfo *found;
    *out = (struct mfl_address){""};
    if (!mfl_endpoint_tcp(endpoint, &tcp)) {
        snprintf(out->endpoint, sizeof out->endpoint, "%s", endpoint);
        return true;
    }
    if (is_localhost(&tcp))
        snprintf(out->endpoint, sizeof out->endpoint, "tcp://127.0.0.1:%d", tcp.port);
    if (is_localhost(&tcp) || resolve(&tcp, AI_NUMERICHOST, &found) != 0)
        return false;
    *out = address_in(found, tcp.port);
    freeaddrinfo(found);
    return true;
}

static int start_connecting(const struct addrinfo *to)
{
    int fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, to->ai_addr, to->ai_addrlen) == 0 || errno == EINPROGRESS)
        return fd;
    close(fd);
    return -1;
}

/* Tries them all at once. NULL if none accepts. */
static const struct addrinfo *first_to_accept(const struct addrinfo *list)
{
    const struct addrinfo *tried[MAX_ADDRESSES], *winner = NULL;
    struct pollfd attempts[MAX_ADDRESSES];
    size_t count = 0, open = 0;
    for (; list && count < MAX_ADDRESSES; list = list->ai_next) {
        attempts[count] = (struct pollfd){start_connecting(list), POLLOUT};
        open += attempts[count].fd >= 0;
        tried[count++] = list;
    }
    double end_s = mfl_deadline_s(RACE_S);
    while (open && !winner && poll(attempts, count, (int)(1000 * mfl_time_left_s(end_s))) > 0) {
        for (size_t i = 0; i < count && !winner; i++) {
            if (attempts[i].revents == POLLOUT) {
                winner = tried[i];
            } else if (attempts[i].revents) {
                close(attempts[i].fd);
                attempts[i].fd = -1;
                open--;
            }
        }
    }
    for (size_t i = 0; i < count; i++)
        if (attempts[i].fd >= 0)
            close(attempts[i].fd);
    return winner;
}

static const struct addrinfo *choose(const struct mfl_lookup *lookup, const struct addrinfo *list)
{
    const struct addrinfo *winner = list->ai_next ? first_to_accept(list) : list;
    for (const struct addrinfo *at = list; at && !winner; at = at->ai_next)
        if (strcmp(address_in(at, lookup->tcp.port).endpoint, lookup->address.endpoint) == 0)
            winner = at;
    return winner ? winner : list;
}

static void *look_up(void *argument)
{
    struct mfl_lookup *lookup = argument;
    struct addrinfo *found;
    int failure = resolve(&lookup->tcp, 0, &found);
    if (failure) {
        mfl_err_set(&lookup->fault, "%s", gai_strerror(failure));
    } else {
        lookup->address = address_in(choose(lookup, found), lookup->tcp.port);
        freeaddrinfo(found);
    }
    lookup->status = failure ? -ENOENT : 0;
    mfl_lookup_release(&lookup);
    return NULL;
}

struct mfl_lookup *mfl_lookup_start(const char *endpoint, const struct mfl_address *last)
{
    struct mfl_lookup *lookup = mfl_alloc(1, sizeof *lookup);
    *lookup = (struct mfl_lookup){2, -EAGAIN, .address = *last};
    mfl_endpoint_tcp(endpoint, &lookup->tcp);
    pthread_t thread;
    int cause = mfl_background_start(&thread, look_up, lookup);
    if (cause) {
        *lookup = (struct mfl_lookup){1, -ENOENT};
        mfl_err_set(&lookup->fault, "cannot start a thread: %s", strerror(cause));
    } else {
        pthread_detach(thread);
    }
    return lookup;
}

int mfl_lookup_result(const struct mfl_lookup *lookup, struct mfl_address *out, struct mfl_err *err)
{
    int status = lookup->status;
    if (status == 0)
        *out = lookup->address;
    else if (status != -EAGAIN)
        *err = lookup->fault;
    return status;
}

void mfl_lookup_release(struct mfl_lookup **lookup)
{
    if (*lookup && --(*lookup)->holders == 0)
        free(*lookup);
    *lookup = NULL;
}
