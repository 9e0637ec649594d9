#include "daemon/bus/port.h"

#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/serial/tty.h"

#define FIRST_WAIT_S 0.05
#define LONGEST_WAIT_S 2.0

struct mfl_port {
    char *path;
    unsigned baud;
    int epoll_fd, timer_fd, tty_fd;
    double wait_s;        /* Before the next attempt to open. */
    bool was_open;        /* Ever. */
    bool has_read;        /* Since the last IDLE. */
    double wall_offset_s; /* CLOCK_REALTIME - CLOCK_MONOTONIC */
    struct mfl_serial_decoder *decoder;
    struct mfl_port_status status;
};

static int watch(const struct mfl_port *port, int fd, struct mfl_err *err)
{
    if (epoll_ctl(port->epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN}) < 0)
        return mfl_fail(err, -EIO, "cannot watch %s: %s", port->path, strerror(errno));
    return 0;
}

static void retry_in(const struct mfl_port *port, double wait_s)
{
    struct itimerspec when = {.it_value = {(time_t)wait_s, (long)(fmod(wait_s, 1) * 1e9)}};
    timerfd_settime(port->timer_fd, 0, &when, NULL);
}

int mfl_port_create(const char *path, const struct mfl_serial_settings *settings, const struct mfl_rig *rig,
                    struct mfl_port **out, struct mfl_err *err)
{
    struct mfl_port *port = mfl_alloc(1, sizeof *port);
    *port = (struct mfl_port){.path = mfl_strdup(path), .baud = settings->baud, .tty_fd = -1, .wait_s = FIRST_WAIT_S};
    port->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    port->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    int rc = port->epoll_fd < 0 || port->timer_fd < 0
                 ? mfl_fail(err, -EIO, "cannot watch %s: %s", path, strerror(errno))
                 : watch(port, port->timer_fd, err);
    if (rc == 0)
        rc = mfl_serial_decoder_create(settings, rig, &port->decoder, err);
    if (rc < 0) {
        mfl_port_destroy(&port);
        return rc;
    }
    port->status.counts = mfl_serial_decoder_counts(port->decoder);
    retry_in(port, 1e-6); /* Zero would stop the timer. */
    *out = port;
    return 0;
}

static void close_fd(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

static void close_device(struct mfl_port *port)
{
    if (port->tty_fd >= 0)
        mfl_tty_close(port->tty_fd);
    port->tty_fd = -1;
}

void mfl_port_destroy(struct mfl_port **port)
{
    if (!*port)
        return;
    close_device(*port);
    close_fd(&(*port)->timer_fd);
    close_fd(&(*port)->epoll_fd);
    mfl_serial_decoder_destroy(&(*port)->decoder);
    free((*port)->path);
    free(*port);
    *port = NULL;
}

int mfl_port_fd(const struct mfl_port *port)
{
    return port->epoll_fd;
}

const struct mfl_port_status *mfl_port_status(const struct mfl_port *port)
{
    return &port->status;
}

static enum mfl_port_news back_off(struct mfl_port *port, const struct mfl_err *why)
{
    bool is_news = strcmp(why->text, port->status.why_closed.text) != 0;
    close_device(port);
    port->status.open = false;
    port->status.why_closed = *why;
    retry_in(port, port->wait_s);
    port->wait_s = fmin(2 * port->wait_s, LONGEST_WAIT_S);
    return is_news ? MFL_PORT_CLOSED : MFL_PORT_IDLE;
}

static enum mfl_port_news open_when_due(struct mfl_port *port)
{
    uint64_t expirations;
    struct mfl_err why;
    if (read(port->timer_fd, &expirations, sizeof expirations) < 0)
        return MFL_PORT_IDLE;
    port->tty_fd = mfl_tty_open(port->path, port->baud, &why);
    if (port->tty_fd < 0 || watch(port, port->tty_fd, &why) < 0)
        return back_off(port, &why);
    mfl_serial_decoder_restart(port->decoder);
    port->status.open = true;
    port->status.why_closed.text[0] = '\0';
    port->status.reopens += port->was_open;
    port->was_open = true;
    return MFL_PORT_OPENED;
}

/* The monotonic time. The two clocks run alike, so their offset changes only when the wall clock is set; a reading
 * of it that was interrupted, or that hardly differs, would only add jitter. */
static double read_clocks(struct mfl_port *port)
{
    double before_s = mfl_monotonic_s(), offset_s = mfl_clock_s(CLOCK_REALTIME) - before_s;
    bool clean = mfl_monotonic_s() - before_s < 1e-4;
    if (port->wall_offset_s == 0 || (clean && fabs(offset_s - port->wall_offset_s) > 1e-3))
        port->wall_offset_s = offset_s;
    return before_s;
}

static int read_device(struct mfl_port *port, struct mfl_err *err)
{
    uint8_t bytes[MFL_SERIAL_FEED_SIZE];
    ssize_t size = read(port->tty_fd, bytes, sizeof bytes);
    if (size > 0)
        mfl_serial_decoder_feed(port->decoder, bytes, (size_t)size, read_clocks(port));
    else if (size == 0 || (errno != EAGAIN && errno != EINTR))
        return mfl_fail(err, -EIO, "%s has gone: %s", port->path, size == 0 ? "it hung up" : strerror(errno));
    return 0;
}

enum mfl_port_news mfl_port_read(struct mfl_port *port, struct mfl_frame *frame)
{
    if (!port->status.open)
        return open_when_due(port);
    struct mfl_err why;
    if (!port->has_read && read_device(port, &why) < 0)
        return back_off(port, &why);
    port->has_read = mfl_serial_decoder_next(port->decoder, frame);
    if (!port->has_read)
        return MFL_PORT_IDLE;
    frame->t_s += port->wall_offset_s;
    port->wait_s = FIRST_WAIT_S; /* Not on opening, or a device that opens and fails would never be backed off from. */
    return MFL_PORT_FRAME;
}
