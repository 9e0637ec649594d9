#include "proto/serial/tty.h"

#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <termios.h>
#include <unistd.h>

#include "proto/base/memory.h"

static const struct {
    unsigned baud;
    speed_t speed;
} rates[] = {
    {1200, B1200},       {2400, B2400},       {4800, B4800},       {9600, B9600},       {19200, B19200},
    {38400, B38400},     {57600, B57600},     {115200, B115200},   {230400, B230400},   {460800, B460800},
    {500000, B500000},   {576000, B576000},   {921600, B921600},   {1000000, B1000000}, {1152000, B1152000},
    {1500000, B1500000}, {2000000, B2000000}, {2500000, B2500000}, {3000000, B3000000}, {4000000, B4000000},
};

static speed_t speed_of(unsigned baud)
{
    for (size_t i = 0; i < COUNT(rates); i++) {
        if (rates[i].baud == baud)
            return rates[i].speed;
    }
    return B0;
}

bool mfl_tty_baud_known(unsigned baud)
{
    return speed_of(baud) != B0;
}

static int take_over(int fd, const char *path, unsigned baud, struct mfl_err *err)
{
    struct termios mode;
    if (tcgetattr(fd, &mode) < 0)
        return mfl_fail(err, -ENOTTY, "%s is not a serial port", path);
    /* Two readers would each get half of the bytes. */
    if (flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return mfl_fail(err, -EBUSY, "%s is in use by another program", path);

    cfmakeraw(&mode);
    mode.c_iflag &= ~(tcflag_t)(IXOFF | IXANY);
    mode.c_cflag &= ~(tcflag_t)(CSTOPB | CRTSCTS);
    mode.c_cflag |= CLOCAL | CREAD;
    if (cfsetspeed(&mode, speed_of(baud)) < 0 || tcsetattr(fd, TCSANOW, &mode) < 0 || tcflush(fd, TCIFLUSH) < 0)
        return mfl_fail(err, -EIO, "cannot set %s to %u baud: %s", path, baud, strerror(errno));
    return 0;
}

int mfl_tty_open(const char *path, unsigned baud, struct mfl_err *err)
{
    int fd = open(path, O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        return mfl_fail(err, -cause, "cannot open %s: %s%s", path, strerror(cause),
                        cause == EACCES ? "; the user needs the device's group, usually dialout" : "");
    }
    int rc = take_over(fd, path, baud, err);
    if (rc < 0) {
        close(fd);
        return rc;
    }
    return fd;
}
