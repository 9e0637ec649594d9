#include "proto/file/output.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/memory.h"

#define HEAD_BYTES 128

/* Any other extension, such as .txt or .out, promises nothing. */
static const char format_extensions[] = ".bag .bmp .bz2 .conf .csv .db .db3 .gif .gz .html .jpeg .jpg .json .mat .mcap "
                                        ".mflmap .npy .npz .parquet .pdf .pgm .png .sqlite .svg .tif .tiff .tsv .tum "
                                        ".webp .xls .xlsx .xz .yaml .yml .zip .zst .zstd";

/* What stands near the start of our poses, pictures and MCAP. These are results, which can be made again. */
static const struct {
    const char *bytes;
    size_t size;
} result_marks[] = {{"t,state,x,y,z,", 14}, {"tEXtSoftware\0mfld", 17}, {"\0\0\0mfld ", 8}};

static struct mfl_guard guard;
static bool guarded; /* Whether the command can name an output. */

/* Those that are files, or will be. */
static MFL_ARRAY(struct named_output {
    const char *option;
    const char *path;
}) outputs;

/* Not stdout, a pipe or a device. */
static bool names_a_file(const char *path)
{
    struct stat info;
    return *path && strcmp(path, "-") != 0 && (stat(path, &info) < 0 || S_ISREG(info.st_mode));
}

static bool lists(const char *extensions, const char *extension)
{
    for (const char *at = extensions; (at = strcasestr(at, extension)); at++)
        if (strcspn(at, " ") == strlen(extension))
            return true;
    return false;
}

bool mfl_same_file(const char *a, const char *b)
{
    struct stat first, second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

/* Also where no file is there yet. */
static bool same_place(const char *a, const char *b)
{
    char *copies[] = {mfl_strdup(a), mfl_strdup(b), mfl_strdup(a), mfl_strdup(b)};
    bool same = mfl_same_file(a, b) || (strcmp(basename(copies[0]), basename(copies[1])) == 0 &&
                                        mfl_same_file(dirname(copies[2]), dirname(copies[3])));
    for (size_t i = 0; i < COUNT(copies); i++)
        free(copies[i]);
    return same;
}

static bool head_holds(int fd, const char *mark, size_t mark_size)
{
    char head[HEAD_BYTES];
    ssize_t size = pread(fd, head, sizeof head, 0);
    return size > 0 && memmem(head, (size_t)size, mark, mark_size);
}

static bool is_database(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is = fd >= 0 && head_holds(fd, "SQLite format 3", 16);
    if (fd >= 0)
        close(fd);
    return is;
}

static int refuse_as_input(const char *option, const char *path, struct mfl_err *err)
{
    return mfl_fail(err, -MFL_EUSAGE, "--%s would replace %s, which is an input", option, path);
}

int mfl_guard_output(const char *option, const char *path, const char *extensions, struct mfl_err *err)
{
    if (!names_a_file(path))
        return 0;
    const char *db = guard.database, *extension = strrchr(path, '.');
    if (db && same_place(path, db))
        return refuse_as_input(option, db, err);
    for (size_t i = 0; i < outputs.count; i++)
        if (same_place(path, outputs.items[i].path))
            return mfl_fail(err, -MFL_EUSAGE, "--%s and --%s both name %s", outputs.items[i].option, option, path);
    *MFL_PUSH(&outputs) = (struct named_output){option, path};
    if (!extensions)
        return 0;
    if (!lists(extensions, ".db") && is_database(path))
        return mfl_fail(err, -MFL_EUSAGE, "--%s would replace %s, which is a database", option, path);
    if (extension && lists(format_extensions, extension) && !lists(extensions, extension))
        return mfl_fail(err, -MFL_EUSAGE, "--%s cannot write %s, as in %s; it writes %s", option, extension, path,
                        extensions);
    return 0;
}

void mfl_guard_begin(struct mfl_guard command)
{
    guard = command;
    guarded = true;
}

void mfl_guard_end(void)
{
    guarded = false;
    free(outputs.items);
    memset(&outputs, 0, sizeof outputs);
}

static bool is_edited_rig(const char *path)
{
    return guard.edited_rig && mfl_same_file(path, guard.edited_rig);
}

int mfl_guard_input(int fd, const char *path, struct mfl_err *err)
{
    struct stat input, info;
    if (!guarded || fstat(fd, &input) < 0)
        return 0;
    for (size_t i = 0; i < outputs.count; i++) {
        const struct named_output *output = &outputs.items[i];
        if (stat(output->path, &info) == 0 && info.st_dev == input.st_dev && info.st_ino == input.st_ino &&
            !(strcmp(output->option, "rig-out") == 0 && is_edited_rig(path)))
            return refuse_as_input(output->option, strcmp(path, "-") == 0 ? output->path : path, err);
    }
    return 0;
}

/* Whether the new file holds all that the old one does. */
static bool begins_with(int new_fd, int old_fd)
{
    char old_bytes[4096], new_bytes[sizeof old_bytes];
    ssize_t size;
    for (off_t at = 0; (size = pread(old_fd, old_bytes, sizeof old_bytes, at)) > 0; at += size)
        if (pread(new_fd, new_bytes, (size_t)size, at) != size || memcmp(old_bytes, new_bytes, (size_t)size) != 0)
            return false;
    return size == 0;
}

static bool is_worth_keeping(const char *path, int new_fd)
{
    int old_fd = open(path, O_RDONLY | O_CLOEXEC);
    if (old_fd < 0)
        return errno != ENOENT;
    bool worth = !is_edited_rig(path);
    for (size_t i = 0; i < COUNT(result_marks); i++)
        worth &= !head_holds(old_fd, result_marks[i].bytes, result_marks[i].size) ||
                 !head_holds(new_fd, result_marks[i].bytes, result_marks[i].size);
    worth = worth && !begins_with(new_fd, old_fd);
    close(old_fd);
    return worth;
}

int mfl_guard_keep_old(const char *path, int new_fd, char **kept_path, struct mfl_err *err)
{
    *kept_path = NULL;
    if (!guarded || !is_worth_keeping(path, new_fd))
        return 0;
    struct stat taken;
    for (unsigned number = 1; !*kept_path || lstat(*kept_path, &taken) == 0; number++) {
        free(*kept_path);
        *kept_path = mfl_format("%s.~%u~", path, number);
    }
    /* With a link the name is never without a file, but not every file system has links. */
    if (link(path, *kept_path) == 0 || (errno != EEXIST && rename(path, *kept_path) == 0))
        return 0;
    int code = errno;
    mfl_err_set(err, "cannot keep the old %s as %s: %s", path, *kept_path, strerror(code));
    free(*kept_path);
    *kept_path = NULL;
    return -code;
}
