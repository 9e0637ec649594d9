/* Makes a mishap of the $FAIL_AT-th operation that changes a file, and tells on stderr which that was. $FAIL_AS is
 * "once", "always" for that one and all that follow, or "signal" to be interrupted there instead. With $FAIL_THREAD,
 * only the operations of the thread of that name count. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#include "shim.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static bool fails(const char *operation)
{
    static atomic_long done;
    const char *at = getenv("FAIL_AT"), *how = getenv("FAIL_AS"), *thread = getenv("FAIL_THREAD");
    long beyond = at && how && (!thread || on_thread(thread)) ? ++done - strtol(at, NULL, 10) : -1;
    if (beyond < 0 || (beyond > 0 && strcmp(how, "always") != 0))
        return false;
    if (beyond == 0)
        dprintf(STDERR_FILENO, "shim: %s\n", operation);
    if (strcmp(how, "signal") == 0)
        return raise(SIGTERM);
    errno = EIO;
    return true;
}

static bool sync_fails(int fd)
{
    struct stat info;
    return fails(fstat(fd, &info) == 0 && S_ISDIR(info.st_mode) ? "sync of a folder" : "sync");
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
SHIM int open64(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    return flags & O_CREAT && fails("open") ? -1 : REAL(open64)(path, flags, mode);
}

/* Half of it gets through. */
SHIM ssize_t pwrite64(int fd, const void *bytes, size_t size, off64_t offset)
{
    if (!fails("write"))
        return REAL(pwrite64)(fd, bytes, size, offset);
    REAL(pwrite64)(fd, bytes, size / 2, offset);
    errno = EIO;
    return -1;
}

SHIM int ftruncate64(int fd, off64_t size)
{
    return fails("truncate") ? -1 : REAL(ftruncate64)(fd, size);
}

/* Only a power cut could tell whether a sync was real, and waiting for it would take most of the time. */
SHIM int fsync(int fd)
{
    return sync_fails(fd) ? -1 : 0;
}

SHIM int fdatasync(int fd)
{
    return sync_fails(fd) ? -1 : 0;
}

SHIM int unlink(const char *path)
{
    return access(path, F_OK) == 0 && fails("unlink") ? -1 : REAL(unlink)(path);
}

SHIM int rename(const char *from, const char *to)
{
    return fails("rename") ? -1 : REAL(rename)(from, to);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
