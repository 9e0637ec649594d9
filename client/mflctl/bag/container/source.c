#include "client/mflctl/bag/container/source.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/file/output.h"

/* No whole bag ends in so many zeros. */
#define ZERO_TAIL_BYTES 512

struct file_source {
    struct source source;
    int fd;
    uint64_t end;
};

static int refill_from_file(struct source *source, struct mfl_err *err)
{
    const struct file_source *file = (struct file_source *)source;
    uint8_t *block = source->block;
    size_t filled = 0, wanted = MFL_MIN(SOURCE_BLOCK_SIZE, file->end - source->offset);
    for (ssize_t size; filled < wanted && (size = read(file->fd, block + filled, wanted - filled)) != 0;
         filled += size) {
        if (size < 0)
            return mfl_fail(err, -EIO, "%s", strerror(errno));
    }
    return (int)filled;
}

static void release_file(struct source *source)
{
    close(((struct file_source *)source)->fd);
}

/* After a power cut a file may end in blocks that were never written, which read as zeros. */
static uint64_t written_size(struct file_source *file, uint64_t size)
{
    uint64_t end = size;
    for (size_t left = 0; left == 0 && end > 0;) {
        left = MFL_MIN(end, SOURCE_BLOCK_SIZE);
        if (pread(file->fd, file->source.block, left, (off_t)(end - left)) != (ssize_t)left)
            return size;
        for (; left > 0 && file->source.block[left - 1] == 0; left--)
            end--;
    }
    return size - end >= ZERO_TAIL_BYTES ? end : size;
}

int source_open_file(const char *path, struct source **out, struct mfl_err *err)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return mfl_fail(err, errno == ENOENT ? -ENOENT : -EIO, "%s", strerror(errno));
    struct file_source *file = mfl_alloc(1, sizeof *file);
    struct stat info;
    file->source.refill = refill_from_file;
    file->source.release = release_file;
    file->fd = fd;
    file->end = fstat(fd, &info) == 0 && S_ISREG(info.st_mode) ? written_size(file, info.st_size) : SOURCE_TO_END;
    *out = &file->source;
    return mfl_guard_input(fd, path, err);
}

void source_close(struct source **source)
{
    if (*source)
        (*source)->release(*source);
    free(*source);
    *source = NULL;
}

int source_ready(struct source *source, struct mfl_err *err)
{
    if (source->at == source->size) {
        source->offset += source->size;
        source->at = source->size = 0;
        int size = source->refill(source, err);
        if (size < 0)
            return size;
        source->size = (size_t)size;
    }
    return (int)(source->size - source->at);
}

int source_read(struct source *source, void *out, uint64_t size, struct mfl_err *err)
{
    for (uint64_t done = 0; done < size;) {
        int ready = source_ready(source, err);
        if (ready < 0)
            return ready;
        if (ready == 0)
            return source->is_chunk ? mfl_fail(err, -EBADMSG, "a record runs past the end of its chunk") : -ENODATA;
        size_t part = MFL_MIN(size - done, (size_t)ready);
        if (out)
            memcpy((uint8_t *)out + done, source->block + source->at, part);
        source->at += part;
        done += part;
    }
    return 0;
}

int source_uint(struct source *source, size_t size, uint64_t *out, struct mfl_err *err)
{
    uint8_t bytes[sizeof *out] = {0};
    int rc = source_read(source, bytes, size, err);
    *out = cursor_uint(&(struct cursor){bytes, size}, size);
    return rc;
}
