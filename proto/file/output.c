#include "proto/file/output.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/interrupt.h"
#include "proto/base/memory.h"

static bool names_a_descriptor(const char *path)
{
    return strncmp(path, "/dev/std", 8) == 0 || strncmp(path, "/dev/fd/", 8) == 0 || strncmp(path, "/proc/", 6) == 0;
}

static char *folder_of(const char *path)
{
    char *copy = mfl_strdup(path), *folder = mfl_strdup(dirname(copy));
    free(copy);
    return folder;
}

/* Beside the final file, because a rename cannot cross file systems. Opens a new file, or names the one that is open.
 */
static int name_partial(struct mfl_output *output, int fd)
{
    static atomic_uint serial;
    char *folder = folder_of(output->path), open_path[32];
    snprintf(open_path, sizeof open_path, "/proc/self/fd/%d", fd);
    int result;
    mfl_interrupt_hold();
    do {
        free(output->partial_path);
        output->partial_path = mfl_format("%s/.mfl-%d-%u.partial", folder, getpid(), serial++);
        result = fd < 0 ? open(output->partial_path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666)
                        : linkat(AT_FDCWD, open_path, AT_FDCWD, output->partial_path, AT_SYMLINK_FOLLOW);
    } while (result < 0 && errno == EEXIST);
    if (result < 0) {
        free(output->partial_path);
        output->partial_path = NULL;
    } else {
        mfl_interrupt_removes(output->partial_path);
    }
    mfl_interrupt_release();
    free(folder);
    return result;
}

/* A file with no name goes with the process, even if that is killed. Not every system can make one. */
static FILE *open_partial(struct mfl_output *output, bool named)
{
    char *folder = folder_of(output->path);
    int fd = named || access("/proc/self/fd", X_OK) < 0 ? -1 : open(folder, O_RDWR | O_TMPFILE | O_CLOEXEC, 0666);
    free(folder);
    if (fd < 0)
        fd = name_partial(output, -1);
    output->is_partial = true;
    return fd < 0 ? NULL : fdopen(fd, "w");
}

/* A link stays a link, and the file keeps its permissions and, where we may set it, its owner. */
static FILE *open_replacement(struct mfl_output *output, const struct stat *old, bool named)
{
    char *target = access(output->path, W_OK) == 0 ? realpath(output->path, NULL) : NULL;
    if (!target)
        return NULL;
    free(output->path);
    output->path = target;
    FILE *stream = open_partial(output, named);
    if (stream) {
        bool same_owner = fchown(fileno(stream), old->st_uid, old->st_gid) == 0;
        fchmod(fileno(stream), old->st_mode & (same_owner ? ALLPERMS : ACCESSPERMS));
    }
    return stream;
}

static int fail_to_write(const struct mfl_output *output, struct mfl_err *err)
{
    int code = errno > 0 ? errno : EIO;
    return mfl_fail(err, -code, "cannot write %s: %s", output->stream == stdout ? "the output" : output->path,
                    strerror(code));
}

static int open_output(struct mfl_output *output, const char *path, bool named, struct mfl_err *err)
{
    *output = (struct mfl_output){0};
    if (!*path)
        return mfl_fail(err, -EINVAL, "the output's file name is empty");
    output->path = mfl_strdup(path);
    struct stat old;
    if (strcmp(path, "-") == 0)
        output->stream = stdout;
    else if (stat(path, &old) < 0)
        output->stream = errno == ENOENT ? open_partial(output, named) : NULL;
    else if (S_ISREG(old.st_mode) && !names_a_descriptor(path))
        output->stream = open_replacement(output, &old, named);
    else
        output->stream = fopen(path, "ae");
    if (output->stream)
        return 0;
    int rc = fail_to_write(output, err);
    mfl_output_discard(output);
    return rc;
}

int mfl_output_open(struct mfl_output *output, const char *path, struct mfl_err *err)
{
    return open_output(output, path, false, err);
}

int mfl_output_open_named(struct mfl_output *output, const char *path, struct mfl_err *err)
{
    return open_output(output, path, true, err);
}

/* Makes the rename last. It is no failure that a file system cannot, or that the folder may not be read. */
static int sync_folder(const char *path, struct mfl_err *err)
{
    char *folder = folder_of(path);
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int code = fd >= 0 && fsync(fd) == 0 ? 0 : errno;
    if (fd >= 0)
        close(fd);
    free(folder);
    if (code == 0 || code == EINVAL || code == ENOTSUP || code == ENOSYS || code == EACCES)
        return 0;
    return mfl_fail(err, -code, "cannot sync the folder of %s: %s; the change may have been stored", path,
                    strerror(code));
}

int mfl_output_flush(struct mfl_output *output, struct mfl_err *err)
{
    if (fflush(output->stream) != 0 || ferror(output->stream) ||
        (output->is_partial && fsync(fileno(output->stream)) < 0))
        return fail_to_write(output, err);
    return 0;
}

static int put_in_place(struct mfl_output *output, struct mfl_err *err)
{
    int fd = fileno(output->stream);
    char *kept_path = NULL;
    if (!output->partial_path && name_partial(output, fd) < 0)
        return fail_to_write(output, err);
    int rc = output->old_is_spare ? 0 : mfl_guard_keep_old(output->path, fd, &kept_path, err);
    if (rc == 0 && rename(output->partial_path, output->path) < 0) {
        rc = fail_to_write(output, err);
        if (kept_path &&
            (mfl_same_file(kept_path, output->path) ? unlink(kept_path) : rename(kept_path, output->path)) < 0)
            mfl_warn("the old %s is kept as %s", output->path, kept_path);
    }
    if (rc == 0 && kept_path)
        mfl_warn("replaced %s; the old file is kept beside it as %s", basename(output->path), basename(kept_path));
    free(kept_path);
    return rc < 0 ? rc : sync_folder(output->path, err);
}

int mfl_output_commit(struct mfl_output *output, struct mfl_err *err)
{
    int rc = mfl_output_flush(output, err);
    mfl_interrupt_hold();
    if (rc == 0 && output->is_partial)
        rc = put_in_place(output, err);
    mfl_output_discard(output);
    mfl_interrupt_release();
    return rc;
}

void mfl_output_discard(struct mfl_output *output)
{
    if (output->stream && output->stream != stdout)
        fclose(output->stream);
    if (output->partial_path) {
        unlink(output->partial_path);
        mfl_interrupt_forgets(output->partial_path);
    }
    free(output->partial_path);
    free(output->path);
    *output = (struct mfl_output){0};
}
