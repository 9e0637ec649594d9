/* Fails the nth operation of the thread that saves the state. n is the size of the file $FAIL_COUNTDOWN, which loses a
 * byte at each. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#include "shim.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static bool fails(void)
{
    const char *path = getenv("FAIL_COUNTDOWN");
    struct stat info;
    if (!path || !on_thread("mfld-disk") || stat(path, &info) != 0 || !info.st_size ||
        truncate(path, info.st_size - 1) != 0 || info.st_size > 1)
        return false;
    errno = EIO;
    return true;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
SHIM int open64(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    return fails() ? -1 : REAL(open64)(path, flags, mode);
}

/* The C library's own writes cannot be caught, so they are led to a full device. */
SHIM int fflush(FILE *stream)
{
    if (stream && fails()) {
        int full = REAL(open64)("/dev/full", O_WRONLY | O_CLOEXEC);
        dup2(full, fileno(stream));
        close(full);
    }
    return REAL(fflush)(stream);
}

SHIM int mkdir(const char *path, mode_t mode)
{
    return fails() ? -1 : REAL(mkdir)(path, mode);
}

SHIM int fsync(int fd)
{
    return fails() ? -1 : REAL(fsync)(fd);
}

SHIM int linkat(int from_fd, const char *from, int to_fd, const char *to, int flags)
{
    return fails() ? -1 : REAL(linkat)(from_fd, from, to_fd, to, flags);
}

SHIM int rename(const char *from, const char *to)
{
    return fails() ? -1 : REAL(rename)(from, to);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
