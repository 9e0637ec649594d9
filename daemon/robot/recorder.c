#include "daemon/robot/recorder.h"

#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "daemon/base/folder.h"
#include "daemon/base/threads.h"
#include "daemon/base/values.h"
#include "daemon/robot/queue.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/file/log.h"

#define WRITE_EVERY_MS 200
#define WAKE_EVERY_FRAMES 128
#define MAX_ROW_BYTES 16384 /* Enough for the header of 64 sensors with the longest names. */

struct recorder {
    const struct mfl_rig *rig;
    struct events *events;
    char *path;
    size_t max_bytes;
    int fd, wake_fd;
    FILE *row_stream; /* Onto row, where each is measured before it is written. */
    char row[MAX_ROW_BYTES];
    pthread_t thread;
    bool joined;

    pthread_mutex_t lock; /* Guards the rest. */
    struct rows rows;
    bool active, stop_wanted;
    size_t bytes;
    uint64_t frames, skipped;
    struct mfl_err error;
};

/* Moves what was printed to row_stream into the file. Fails with -ERANGE at the cap. */
static int write_row(struct recorder *recorder, unsigned frames)
{
    fflush(recorder->row_stream);
    size_t size = (size_t)ftell(recorder->row_stream);
    rewind(recorder->row_stream);
    if (recorder->bytes + size > recorder->max_bytes)
        return -ERANGE;
    ssize_t written = write(recorder->fd, recorder->row, size);
    if (written != (ssize_t)size) {
        int error = written < 0 ? errno : ENOSPC;
        return ftruncate(recorder->fd, (off_t)recorder->bytes) == 0 ? -error : -errno;
    }
    pthread_mutex_lock(&recorder->lock);
    recorder->bytes += size;
    recorder->frames += frames;
    pthread_mutex_unlock(&recorder->lock);
    return 0;
}

static int write_until_stopped(struct recorder *recorder)
{
    for (;;) {
        struct mfl_frame frame;
        pthread_mutex_lock(&recorder->lock);
        bool stop = recorder->stop_wanted,
             got = rows_next(&recorder->rows, stop ? INFINITY : mfl_monotonic_s(), &frame);
        pthread_mutex_unlock(&recorder->lock);
        if (got) {
            mfl_log_write_frame(recorder->row_stream, recorder->rig, MFL_LOG_ALL, &frame);
            int code = write_row(recorder, 1);
            if (code)
                return code;
        } else if (stop) {
            return 0;
        } else if (poll(&(struct pollfd){.fd = recorder->wake_fd, .events = POLLIN}, 1, WRITE_EVERY_MS) > 0) {
            eventfd_clear(recorder->wake_fd);
        }
    }
}

static void announce(struct recorder *recorder, const char *reason, int priority, const char *what)
{
    json_t *details = json_pack("{so}", "path", value_text(recorder->path));
    events_announce(recorder->events, (struct event){"recording", reason, priority, details}, "recording %s: %s",
                    recorder->path, what);
}

static void *record(void *argument)
{
    struct recorder *recorder = argument;
    int code = write_until_stopped(recorder);
    bool full = code == -ERANGE;
    if (fsync(recorder->fd) != 0 && (!code || full))
        code = -errno;
    close(recorder->fd);
    bool failed = code && code != -ERANGE;

    pthread_mutex_lock(&recorder->lock);
    recorder->active = false;
    rows_clear(&recorder->rows);
    if (failed)
        mfl_err_set(&recorder->error, "%s", strerror(-code));
    pthread_mutex_unlock(&recorder->lock);

    if (failed)
        announce(recorder, "failed", LOG_ERR, strerror(-code));
    else
        announce(recorder, full ? "full" : "stopped", LOG_INFO, full ? "reached its size limit" : "stopped");
    return NULL;
}

static int create_file(struct recorder *recorder, const char *folder, struct mfl_err *err)
{
    int code = folder_make(folder, err);
    if (code)
        return code;
    char stamp[32];
    strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%SZ", gmtime_r(&(time_t){time(NULL)}, &(struct tm){0}));
    for (unsigned serial = 1;; serial++) {
        free(recorder->path);
        recorder->path = mfl_format("%s/%s-%s-%u.csv", folder, recorder->events->robot, stamp, serial);
        recorder->fd = open(recorder->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
        if (recorder->fd >= 0)
            return 0;
        if (errno != EEXIST)
            return file_fail(err, "create", recorder->path);
    }
}

static int begin_log(struct recorder *recorder, const char *folder, struct mfl_err *err)
{
    recorder->row_stream = fmemopen(recorder->row, sizeof recorder->row, "w");
    if (!recorder->row_stream)
        return file_fail(err, "record in", folder);
    int code = create_file(recorder, folder, err);
    if (code)
        return code;
    mfl_log_write_header(recorder->row_stream, recorder->rig, MFL_LOG_ALL);
    code = write_row(recorder, 0);
    if (!code)
        return 0;
    close(recorder->fd);
    unlink(recorder->path);
    if (code == -ERANGE)
        return mfl_fail(err, -EINVAL, "%zu bytes do not even hold the log's header", recorder->max_bytes);
    return mfl_fail(err, code, "cannot write %s: %s", recorder->path, strerror(-code));
}

int recorder_start(const char *folder, size_t max_bytes, const struct mfl_rig *rig, struct events *events,
                   struct recorder **out, struct mfl_err *err)
{
    struct recorder *recorder = mfl_alloc(1, sizeof *recorder);
    recorder->rig = rig;
    recorder->events = events;
    recorder->max_bytes = max_bytes;
    recorder->wake_fd = eventfd_create();
    pthread_mutex_init(&recorder->lock, NULL);
    int code = begin_log(recorder, folder, err);
    if (code) {
        recorder->joined = true;
        recorder_destroy(&recorder);
        return code;
    }
    recorder->rows = rows_start(rig->sensor_count);
    recorder->active = true;
    announce(recorder, "started", LOG_INFO, "started");
    recorder->thread = thread_start("mfld-record", record, recorder);
    *out = recorder;
    return 0;
}

void recorder_stop(struct recorder *recorder)
{
    if (recorder->joined)
        return;
    pthread_mutex_lock(&recorder->lock);
    recorder->stop_wanted = true;
    pthread_mutex_unlock(&recorder->lock);
    eventfd_signal(recorder->wake_fd);
    pthread_join(recorder->thread, NULL);
    recorder->joined = true;
}

void recorder_destroy(struct recorder **recorder)
{
    struct recorder *self = *recorder;
    if (!self)
        return;
    recorder_stop(self);
    if (self->row_stream)
        fclose(self->row_stream);
    close(self->wake_fd);
    free(self->path);
    free(self);
    *recorder = NULL;
}

void recorder_add(struct recorder *recorder, const struct mfl_frame *frame)
{
    pthread_mutex_lock(&recorder->lock);
    if (recorder->active && !recorder->stop_wanted) {
        recorder->skipped += !rows_add_frame(&recorder->rows, frame);
        if (recorder->rows.frames.count % WAKE_EVERY_FRAMES == 0)
            eventfd_signal(recorder->wake_fd);
    }
    pthread_mutex_unlock(&recorder->lock);
}

void recorder_add_aid(struct recorder *recorder, const struct aid *aid)
{
    pthread_mutex_lock(&recorder->lock);
    if (recorder->active && !recorder->stop_wanted)
        rows_add_aid(&recorder->rows, aid);
    pthread_mutex_unlock(&recorder->lock);
}

bool recorder_is_active(struct recorder *recorder)
{
    pthread_mutex_lock(&recorder->lock);
    bool active = recorder->active;
    pthread_mutex_unlock(&recorder->lock);
    return active;
}

json_t *recorder_status(struct recorder *recorder)
{
    pthread_mutex_lock(&recorder->lock);
    json_t *status = json_pack("{sb so so so so so so}", "active", recorder->active, "path", value_text(recorder->path),
                               "bytes", value_count(recorder->bytes), "max_bytes", value_count(recorder->max_bytes),
                               "frames", value_count(recorder->frames), "skipped", value_count(recorder->skipped),
                               "error", value_text(recorder->error.text));
    pthread_mutex_unlock(&recorder->lock);
    return status;
}
