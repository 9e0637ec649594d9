#include "proto/base/output.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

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

/* Beside the final file, because a rename cannot cross file systems. */
static FILE *open_partial(struct mfl_output *output)
{
    char *folder = folder_of(output->path);
    FILE *stream = NULL;
    for (unsigned attempt = 0; !stream; attempt++) {
        char *path = mfl_format("%s/.mfl-%d-%u.partial", folder, getpid(), attempt);
        stream = fopen(path, "wxe");
        if (stream) {
            output->partial_path = path;
            break;
        }
        free(path);
        if (errno != EEXIST)
            break;
    }
    free(folder);
    return stream;
}

/* A link stays a link, and the file keeps its permissions and, where we may set it, its owner. */
static FILE *open_replacement(struct mfl_output *output, const struct stat *old)
{
    char *target = access(output->path, W_OK) == 0 ? realpath(output->path, NULL) : NULL;
    if (!target)
        return NULL;
    free(output->path);
    output->path = target;
    FILE *stream = open_partial(output);
    if (stream) {
        bool same_owner = fchown(fileno(stream), old->st_uid, old->st_gid) == 0;
        fchmod(fileno(stream), old->st_mode & (same_owner ? ALLPERMS : ACCESSPERMS));
    }
    return stream;
}

static int fail_and_discard(struct mfl_output *output, struct mfl_err *err)
{
    int code = errno ? errno : EIO;
    mfl_err_set(err, "cannot write %s: %s", output->stream == stdout ? "the output" : output->path, strerror(code));
    mfl_output_discard(output);
    return -code;
}

int mfl_output_open(struct mfl_output *output, const char *path, struct mfl_err *err)
{
    *output = (struct mfl_output){0};
    if (!*path)
        return mfl_fail(err, -EINVAL, "the output's file name is empty");
    output->path = mfl_strdup(path);
    struct stat old;
    if (strcmp(path, "-") == 0)
        output->stream = stdout;
    else if (stat(path, &old) < 0)
        output->stream = errno == ENOENT ? open_partial(output) : NULL;
    else if (S_ISREG(old.st_mode) && !names_a_descriptor(path))
        output->stream = open_replacement(output, &old);
    else
        output->stream = fopen(path, "ae");
    return output->stream ? 0 : fail_and_discard(output, err);
}

/* Makes the rename last. Some file systems cannot, and the file is in place whatever happens here. */
static void sync_folder(const char *path)
{
    char *folder = folder_of(path);
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
    free(folder);
}

int mfl_output_commit(struct mfl_output *output, struct mfl_err *err)
{
    if (fflush(output->stream) != 0 || ferror(output->stream))
        return fail_and_discard(output, err);
    if (output->partial_path) {
        if (fsync(fileno(output->stream)) < 0 || rename(output->partial_path, output->path) < 0)
            return fail_and_discard(output, err);
        free(output->partial_path);
        output->partial_path = NULL;
        sync_folder(output->path);
    }
    mfl_output_discard(output);
    return 0;
}

void mfl_output_discard(struct mfl_output *output)
{
    if (output->stream && output->stream != stdout)
        fclose(output->stream);
    if (output->partial_path)
        unlink(output->partial_path);
    free(output->partial_path);
    free(output->path);
    *output = (struct mfl_output){0};
}

bool mfl_same_file(const char *a, const char *b)
{
    struct stat first, second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}
