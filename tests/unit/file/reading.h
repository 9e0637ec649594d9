/* What the tests of the readers share. */
#pragma once

#include "tests/unit/scratch.h"

#include <fcntl.h>
#include <iconv.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/file/log.h"
#include "proto/file/rig.h"

#define assert_ok(rc, err)                                                                                             \
    do {                                                                                                               \
        if ((rc) < 0)                                                                                                  \
            fail_msg("%s", (err).text);                                                                                \
    } while (0)

static inline void assert_vec3_near(struct vec3 got, struct vec3 want, double tolerance)
{
    if (!(vec3_distance(got, want) <= tolerance))
        fail_msg("%.17g %.17g %.17g is not %.17g %.17g %.17g", got.x, got.y, got.z, want.x, want.y, want.z);
}

static inline size_t pick(struct mfl_random *random, size_t count)
{
    return mfl_random_bits(random) % count;
}

#define PICK(random, array) ((array)[pick(random, COUNT(array))])

static inline void write_bytes(const char *path, const char *bytes, size_t size)
{
    unlink(path); /* ext4 waits for the disk when a file is rewritten in place. */
    FILE *file = fopen(path, "wb");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

static inline void write_encoded(const char *path, const char *utf8, const char *encoding)
{
    size_t left = strlen(utf8), size = 4 * left + 4, room = size;
    char *bytes = mfl_alloc(size, 1), *to = bytes, *from = (char *)utf8;
    iconv_t encoder = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(encoder, &from, &left, &to, &room), 0);
    iconv_close(encoder);
    write_bytes(path, bytes, size - room);
    free(bytes);
}

/* Keeps what is written to stderr, until end_warnings returns it. */
static inline int begin_warnings(void)
{
    unlink("warnings");
    int saved = dup(STDERR_FILENO), file = open("warnings", O_WRONLY | O_CREAT, 0600);
    dup2(file, STDERR_FILENO);
    close(file);
    return saved;
}

static inline const char *end_warnings(int saved)
{
    dup2(saved, STDERR_FILENO);
    close(saved);
    return read_text("warnings");
}

struct whole_log {
    int rc;
    struct mfl_err err;
    const char *warnings;
    size_t count;
    struct mfl_frame frames[64];
};

/* With odometry and the IMU. The result lasts until the next call. */
static inline const struct whole_log *read_whole_log(const char *path, const struct mfl_rig *rig)
{
    static struct whole_log whole;
    struct mfl_log *log = NULL;
    int saved = begin_warnings();
    whole.count = 0;
    whole.rc = mfl_log_open(path, rig, MFL_LOG_ODOMETRY | MFL_LOG_IMU, &log, &whole.err);
    while (whole.rc >= 0 && whole.count < COUNT(whole.frames) &&
           (whole.rc = mfl_log_next(log, &whole.frames[whole.count], &whole.err)) > 0)
        whole.count++;
    mfl_log_close(&log);
    whole.warnings = end_warnings(saved);
    return &whole;
}
