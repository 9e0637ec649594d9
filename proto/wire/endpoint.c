#include "proto/wire/endpoint.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "proto/base/memory.h"

#define MAX_IPC_PATH (sizeof((struct sockaddr_un *)0)->sun_path - 1)

static const char *after(const char *scheme, const char *endpoint)
{
    return strncmp(endpoint, scheme, strlen(scheme)) == 0 ? endpoint + strlen(scheme) : NULL;
}

const char *mfl_endpoint_path(const char *endpoint)
{
    return after("ipc://", endpoint);
}

/* ZeroMQ would also take "SOURCE;HOST:PORT". */
bool mfl_endpoint_tcp(const char *endpoint, struct mfl_tcp *out)
{
    const char *host = after("tcp://", endpoint), *colon = host ? strrchr(host, ':') : NULL;
    if (!colon || strpbrk(host, "; \t/,"))
        return false;
    bool bracketed = *host == '[' && colon[-1] == ']';
    size_t length = (size_t)(colon - host) - (bracketed ? 2 : 0), digits = strspn(colon + 1, "0123456789");
    long port = strtol(colon + 1, NULL, 10);
    if (length == 0 || length >= sizeof out->host || colon[1 + digits] != '\0' || port < 1 || port > 65535)
        return false;
    *(char *)mempcpy(out->host, host + bracketed, length) = '\0';
    out->port = (int)port;
    return !strpbrk(out->host, "[]");
}

static int check_path(const char *endpoint, const char *path, struct mfl_err *err)
{
    if (*path == '\0' || *path == '*')
        return mfl_fail(err, -EINVAL, "'%s' names no file", endpoint);
    if (*path == '@')
        return mfl_fail(err, -EINVAL, "'%s' is an abstract socket, which no file permission can guard", endpoint);
    if (strlen(path) > MAX_IPC_PATH)
        return mfl_fail(err, -ENAMETOOLONG, "the path of '%s' has %zu bytes, and a socket's may have %zu", endpoint,
                        strlen(path), MAX_IPC_PATH);
    return 0;
}

int mfl_endpoint_check(const char *endpoint, enum mfl_socket_side side, struct mfl_err *err)
{
    const char *path = mfl_endpoint_path(endpoint);
    if (path)
        return check_path(endpoint, path, err);
    struct mfl_tcp tcp;
    if (!mfl_endpoint_tcp(endpoint, &tcp))
        return mfl_fail(err, -EINVAL, "'%s' is not an endpoint: write ipc://PATH or tcp://HOST:PORT", endpoint);
    if (side == MFL_BIND && strcmp(tcp.host, "localhost") == 0)
        return mfl_fail(err, -EINVAL, "'%s' cannot be bound: write 127.0.0.1 for localhost", endpoint);
    if (side == MFL_CONNECT && strcmp(tcp.host, "*") == 0)
        return mfl_fail(err, -EINVAL, "'%s' can only be bound: name the host to connect to", endpoint);
    return 0;
}

bool mfl_endpoint_is_local(const char *endpoint)
{
    struct mfl_tcp tcp;
    struct in_addr v4;
    struct in6_addr v6;
    if (!mfl_endpoint_tcp(endpoint, &tcp))
        return mfl_endpoint_path(endpoint) != NULL;
    if (inet_pton(AF_INET, tcp.host, &v4) == 1)
        return ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, tcp.host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6);
    return strcmp(tcp.host, "localhost") == 0;
}

int mfl_ipc_probe(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) > MAX_IPC_PATH)
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;
    /* EAGAIN is a listener with a full backlog. */
    int status = connect(fd, (struct sockaddr *)&address, sizeof address) == 0 || errno == EAGAIN ? 0 : -errno;
    close(fd);
    return status;
}

/* Returns a locked descriptor. A holder removes the file as it leaves, so a lock on a file since removed is void. */
static int take_lock(const char *lock_path)
{
    for (;;) {
        struct stat info = {0};
        int fd = open(lock_path, O_RDONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0660);
        if (fd < 0)
            return -errno;
        int status = flock(fd, LOCK_EX | LOCK_NB) < 0 || fstat(fd, &info) < 0 ? -errno : 0;
        if (status == 0 && info.st_nlink > 0)
            return fd;
        close(fd);
        if (status < 0)
            return status;
    }
}

static void drop_lock(const char *path, int lock_fd)
{
    char *lock_path = mfl_format("%s.lock", path);
    unlink(lock_path);
    free(lock_path);
    close(lock_fd);
}

int mfl_ipc_claim(const char *path, struct mfl_err *err)
{
    struct stat info;
    if (lstat(path, &info) == 0 && !S_ISSOCK(info.st_mode))
        return mfl_fail(err, -EEXIST, "%s exists and is not a socket", path);

    char *lock_path = mfl_format("%s.lock", path);
    int fd = take_lock(lock_path);
    free(lock_path);
    if (fd >= 0 && mfl_ipc_probe(path) == 0) {
        drop_lock(path, fd);
        fd = -EWOULDBLOCK;
    }
    if (fd == -EWOULDBLOCK)
        return mfl_fail(err, -EADDRINUSE, "%s is already in use by another process", path);
    return fd < 0 ? mfl_fail(err, fd, "cannot lock %s.lock: %s", path, strerror(-fd)) : fd;
}

void mfl_ipc_release(const char *path, int lock_fd)
{
    unlink(path);
    drop_lock(path, lock_fd);
}
