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

static enum codec packing_of(struct cursor start)
{
    return cursor_starts_with(start, ZSTD_MAGIC)           ? CODEC_ZSTD
           : cursor_starts_with(start, "\x1f\x8b")         ? CODEC_GZIP
           : cursor_starts_with(start, "\x04\x22\x4d\x18") ? CODEC_LZ4
           : cursor_starts_with(start, "BZh")              ? CODEC_BZ2
                                                           : CODEC_NONE;
}

struct text {
    const struct reader *reader;
    struct source *source;
};

static int read_text(void *context, void *out, size_t size, struct mfl_err *err)
{
    const struct text *text = context;
    int ready = source_ready(text->source, err);
    if (ready == -ENODATA)
        text->reader->visitor->cut_short(text->reader->visitor->context, text->reader->path);
    if (ready <= 0)
        return ready == -ENODATA ? 0 : ready;
    size = MFL_MIN(size, (size_t)ready);
    source_read(text->source, out, size, err);
    return (int)size;
}

static int read_container(struct reader *reader, struct source *source, bool is_unpacked, struct mfl_err *err)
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
    struct stat info;
    if (cursor_starts_with(start, SQLITE_MAGIC))
        return db3_read(reader, source, !is_unpacked && stat(reader->path, &info) == 0 && S_ISREG(info.st_mode), err);
    if (packing_of(start) != CODEC_NONE && is_unpacked)
        return mfl_fail(err, -ENOTSUP, "it is packed twice; unpack it once");
    if (packing_of(start) != CODEC_NONE) {
        struct source *unpacked = source_unpack(source, packing_of(start), SOURCE_TO_END, 0);
        int rc = read_container(reader, unpacked, true, err);
        source_close(&unpacked);
        reader->sound_bytes = 0;
        return rc;
    }
    if (cursor_starts_with(start, "rosbag2_bagfile_information"))
        return mfl_fail(err, -EINVAL, "it only describes a bag; name the folder that it is in");
    if (cursor_starts_with(start, "#ROS"))
        return mfl_fail(err, -ENOTSUP, "it is a ROS 1 bag, but not of format 2.0; run rosbag fix");
    reader->is_text = true;
    struct mfl_byte_stream stream = {&(struct text){reader, source}, read_text};
    return reader->visitor->text(reader->visitor->context, reader->path, stream, err);
}

static int read_file(const char *path, const struct bag_visitor *visitor, struct mfl_err *err)
{
    struct reader reader = {visitor, path};
    struct source *source = NULL;
    int rc = source_open_file(path, &source, err);
    if (rc == 0)
        rc = read_container(&reader, source, false, err);
    source_close(&source);
    reader_release(&reader);

    if (reader.is_text || rc == -MFL_EUSAGE)
        return rc;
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
    return fnmatch("*.@(bag|bag.active|db3|mcap)?(.zstd|.zst|.gz)", entry->d_name, FNM_EXTMATCH | FNM_PERIOD) == 0;
}

/* Whether `name` is `before` with .zstd or the like added: the same part, still packed. */
static bool is_packed_copy(const char *name, const char *before)
{
    return strncmp(name, before, strlen(before)) == 0 &&
           fnmatch(".@(zstd|zst|gz)", name + strlen(before), FNM_EXTMATCH) == 0;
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
