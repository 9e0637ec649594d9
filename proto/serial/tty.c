#include "proto/serial/tty.h"

#include <asm/termbits.h> /* Not termios.h, which knows only the standard rates. */
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MAX_RATE_ERROR 0.03 /* More, and a byte's last bit is sampled outside its time. */

static int fail_as_busy(const char *path, struct mfl_err *err)
{
    return mfl_fail(err, -EBUSY, "%s is in use by another program; close it (`mflctl doctor` names it)", path);
}

static int take_over(int fd, const char *path, unsigned baud, struct mfl_err *err)
{
    struct termios2 mode;
    if (ioctl(fd, TCGETS2, &mode) < 0)
        return mfl_fail(err, -ENOTTY, "%s is not a serial port", path);
    /* Two readers would each get half of the bytes. The lock keeps out those who ask for it, and the exclusive mode
     * all others but root. */
    if (flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return fail_as_busy(path, err);

    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    mode.c_cflag = (mode.c_cflag & HUPCL) | CS8 | CLOCAL | CREAD | BOTHER;
    mode.c_ispeed = mode.c_ospeed = baud;
    mode.c_cc[VMIN] = 1;
    mode.c_cc[VTIME] = 0;
    if (ioctl(fd, TCSETS2, &mode) < 0 || ioctl(fd, TCGETS2, &mode) < 0 || ioctl(fd, TCFLSH, TCIFLUSH) < 0)
        return mfl_fail(err, -EIO, "cannot set %s to %u baud: %s", path, baud, strerror(errno));
    if (fabs((double)mode.c_ospeed / baud - 1) > MAX_RATE_ERROR)
        return mfl_fail(err, -EIO, "%s cannot do %u baud, and chose %u; change serial_baud", path, baud, mode.c_ospeed);
    ioctl(fd, TIOCEXCL);
    return 0;
}

int mfl_tty_open(const char *path, unsigned baud, struct mfl_err *err)
{
    int fd = open(path, O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        if (cause == EBUSY)
            return fail_as_busy(path, err);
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

void mfl_tty_close(int fd)
{
    ioctl(fd, TIOCNXCL); /* The mode would last for as long as anything else holds the device. */
    close(fd);
}
