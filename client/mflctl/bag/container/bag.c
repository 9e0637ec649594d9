/* Tells the containers apart by their first bytes, and walks the files of a folder. */
#include "client/mflctl/bag/container/bag.h"

#include <dirent.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "client/mflctl/bag/container/mcap.h"
#include "client/mflctl/bag/container/reader.h"

#define ROS1_MAGIC "#ROSBAG V2.0\n"
#define SQLITE_MAGIC "SQLite format 3"

static int read_container(struct reader *reader, struct source *source, const char *path, struct mfl_err *err)
{
    int ready = source_ready(source, err);
    if (ready <= 0)
        return ready < 0 ? ready : -ENODATA;
    struct cursor start = {source->block, (size_t)ready};
    if (cursor_starts_with(start, ROS1_MAGIC)) {
        source->at = strlen(ROS1_MAGIC);
        return ros1_read(reader, source, err);
    }
    if (cursor_starts_with(start, MCAP_MAGIC)) {
        source->at = strlen(MCAP_MAGIC);
        return mcap_read(reader, source, err);
    }
    if (cursor_starts_with(start, SQLITE_MAGIC))
        return source->is_chunk
                   ? mfl_fail(err, -ENOTSUP, "a packed .db3 file cannot be streamed; run unzstd on it first")
                   : db3_read(reader, path, err);
    if (cursor_starts_with(start, ZSTD_MAGIC) && !source->is_chunk) {
        struct source *unpacked = source_unpack(source, CODEC_ZSTD, SOURCE_TO_END, 0);
        int rc = read_container(reader, unpacked, path, err);
        source_close(&unpacked);
        reader->sound_bytes = 0;
        return rc;
    }
    if (cursor_starts_with(start, "rosbag2_bagfile_information"))
        return mfl_fail(err, -EINVAL, "it only describes a bag; name the folder that it is in");
    return mfl_fail(err, -EINVAL, "it is not a ROS 1 bag (format 2.0), a ROS 2 .db3 file or MCAP");
}

static int read_file(const char *path, const struct bag_visitor *visitor, struct mfl_err *err)
{
    struct reader reader = {visitor};
    struct source *source = NULL;
    int rc = source_open_file(path, &source, err);
    if (rc == 0)
        rc = read_container(&reader, source, path, err);
    source_close(&source);
    reader_release(&reader);

    if (rc == -ENODATA)
        visitor->cut_short(visitor->context, path);
    else if (rc == -EBADMSG && reader.sound_bytes)
        return mfl_fail_within(err, rc, "%s is damaged after its first %" PRIu64 " bytes", path, reader.sound_bytes);
    else if (rc < 0)
        return mfl_fail_within(err, rc, rc == -EBADMSG ? "%s is damaged" : "cannot read %s", path);
    return 0;
}

static int is_bag_name(const struct dirent *entry)
{
    return fnmatch("*.@(bag|bag.active|db3|mcap)?(.zstd)", entry->d_name, FNM_EXTMATCH | FNM_PERIOD) == 0;
}

/* Whether `name` is `before` with .zstd added: the same part, still packed. */
static bool is_packed_copy(const char *name, const char *before)
{
    return strncmp(name, before, strlen(before)) == 0 && strcmp(name + strlen(before), ".zstd") == 0;
}

static int read_folder(const char *folder, const struct bag_visitor *visitor, struct mfl_err *err)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, is_bag_name, versionsort);
    if (count < 0)
        return mfl_fail(err, -EIO, "cannot read %s: %s", folder, strerror(errno));
    int rc = count ? 0 : mfl_fail(err, -ENOENT, "the folder %s holds no .bag, .db3 or .mcap file", folder);
    for (int i = 0; i < count && rc == 0; i++) {
        char *path = mfl_format("%s/%s", folder, entries[i]->d_name);
        if (i == 0 || !is_packed_copy(entries[i]->d_name, entries[i - 1]->d_name))
            rc = read_file(path, visitor, err);
        free(path);
    }
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free(entries);
    return rc;
}

int bag_read(const char *path, const struct bag_visitor *visitor, struct mfl_err *err)
{
    struct stat info;
    return stat(path, &info) == 0 && S_ISDIR(info.st_mode) ? read_folder(path, visitor, err)
                                                           : read_file(path, visitor, err);
}
