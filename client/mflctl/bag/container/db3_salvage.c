/* The messages of a .db3 whose tree is broken, as it is when a recorder is killed: rosbag2 keeps its journal in
 * memory. SQLite would stop at the first bad pointer, so this looks at every page, by SQLite's file format, for rows of
 * the shape (id, topic_id, timestamp, data). */
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/mflctl/bag/container/reader.h"
#include "proto/cli/cli.h"

#define TABLE_LEAF 13
#define MAX_PAGE_SIZE 65536

struct salvage {
    struct reader *reader;
    int fd;
    size_t page_size, usable_size;
    uint64_t overflows_left; /* Each page is in one chain at most. */
    uint64_t last_id, highest_id, kept;
    uint8_t page[MAX_PAGE_SIZE], overflow[MAX_PAGE_SIZE];
};

size_t db3_page_size(const uint8_t *header)
{
    return header[16] == 0 && header[17] == 1 ? MAX_PAGE_SIZE : (size_t)(header[16] << 8 | header[17]);
}

static uint64_t varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (int i = 0; i < 8; i++) {
        uint64_t byte = cursor_uint(cursor, 1);
        value = value << 7 | (byte & 0x7f);
        if (byte < 0x80)
            return value;
    }
    return value << 8 | cursor_uint(cursor, 1);
}

/* The serial type says how many bytes follow, or that the value is 0 or 1. */
static uint64_t integer(struct cursor *record, uint64_t type)
{
    static const size_t sizes[] = {0, 1, 2, 3, 4, 6, 8};
    if (type == 8 || type == 9)
        return type - 8;
    record->overrun |= type == 0 || type >= COUNT(sizes);
    return record->overrun ? 0 : cursor_big_uint(record, sizes[type]);
}

/* As much of the page as the file has. */
static struct cursor read_page(const struct salvage *salvage, uint64_t number, uint8_t *out)
{
    ssize_t size =
        number ? pread(salvage->fd, out, salvage->usable_size, (off_t)((number - 1) * salvage->page_size)) : 0;
    return (struct cursor){out, (size_t)MFL_MAX(size, 0)};
}

/* How much of a record stands in its leaf. */
static uint64_t local_size(const struct salvage *salvage, uint64_t size)
{
    uint64_t most = salvage->usable_size - 35, least = (salvage->usable_size - 12) * 32 / 255 - 23;
    uint64_t fitting = least + (size - least) % (salvage->usable_size - 4);
    return size <= most ? size : fitting <= most ? fitting : least;
}

static bool add_overflow(struct salvage *salvage, uint64_t next, uint64_t size, struct buffer *data)
{
    while (data->size < size) {
        struct cursor page = read_page(salvage, next, salvage->overflow);
        next = cursor_big_uint(&page, 4);
        struct cursor part = cursor_take(&page, MFL_MIN(size - data->size, salvage->usable_size - 4));
        if (page.overrun || salvage->overflows_left == 0)
            return false;
        salvage->overflows_left--;
        buffer_put(data, part.bytes, part.size);
    }
    return true;
}

static int take_cell(struct salvage *salvage, struct cursor cell, struct mfl_err *err)
{
    uint64_t size = varint(&cell), id = varint(&cell);
    struct cursor record = cursor_take(&cell, local_size(salvage, size));
    uint64_t next = record.size < size ? cursor_big_uint(&cell, 4) : 0, header_size = varint(&record);
    struct cursor types = cursor_take(&record, header_size - record.at);
    uint64_t id_type = varint(&types), topic = integer(&record, varint(&types));
    uint64_t received_ns = integer(&record, varint(&types)), blob_type = varint(&types),
             data_size = (blob_type - 12) / 2;
    const struct known_channel *channel = reader_channel(salvage->reader, topic);
    if (cell.overrun || record.overrun || types.overrun || id_type != 0 || blob_type < 12 || blob_type % 2 ||
        data_size > size - record.at || !channel || id <= salvage->last_id)
        return 0;
    salvage->highest_id = MFL_MAX(salvage->highest_id, id);
    struct buffer *data = &salvage->reader->record;
    data->size = 0;
    buffer_extend(data, 0);
    if (channel->interest.wants_data) {
        buffer_put(data, record.bytes + record.at, MFL_MIN(data_size, record.size - record.at));
        if (data_size > BAG_MAX_RECORD_BYTES || !add_overflow(salvage, next, data_size, data))
            return 0;
    }
    int rc = reader_deliver(salvage->reader, topic, received_ns, (struct cursor){data->bytes, data->size}, err);
    salvage->kept += rc == 0;
    return rc == -EBADMSG ? 0 : rc;
}

static int take_page(struct salvage *salvage, struct cursor page, struct mfl_err *err)
{
    int rc = 0;
    bool is_leaf = cursor_uint(&page, 1) == TABLE_LEAF;
    cursor_take(&page, 2);
    uint64_t cells = is_leaf ? cursor_big_uint(&page, 2) : 0;
    cursor_take(&page, 3);
    for (; cells > 0 && rc == 0; cells--) {
        size_t at = cursor_big_uint(&page, 2);
        if (page.overrun)
            break;
        rc = at < page.size ? take_cell(salvage, (struct cursor){page.bytes, page.size, at}, err) : 0;
    }
    return rc;
}

static int take_pages(struct salvage *salvage, struct mfl_err *err)
{
    uint8_t header[21];
    struct stat info;
    if (pread(salvage->fd, header, sizeof header, 0) != sizeof header || fstat(salvage->fd, &info) < 0 ||
        db3_page_size(header) < 512)
        return mfl_fail(err, -EBADMSG, "its header is not SQLite's");
    salvage->page_size = db3_page_size(header);
    salvage->usable_size = salvage->page_size - header[20];
    uint64_t pages = salvage->overflows_left = (uint64_t)info.st_size / salvage->page_size + 1;
    int rc = 0;
    for (uint64_t number = 2; number <= pages && rc == 0; number++)
        rc = take_page(salvage, read_page(salvage, number, salvage->page), err);
    return rc;
}

int db3_salvage(struct reader *reader, int fd, uint64_t last_id, struct mfl_err *err)
{
    struct salvage *salvage = mfl_alloc(1, sizeof *salvage);
    salvage->reader = reader;
    salvage->fd = fd;
    salvage->last_id = salvage->highest_id = last_id;
    int rc = take_pages(salvage, err);
    uint64_t kept = last_id + salvage->kept, highest = MFL_MAX(salvage->highest_id, kept);
    if (rc == 0)
        mfl_warn("%s is cut short or damaged, as by a recorder that was killed; kept %" PRIu64 " of its first %" PRIu64
                 " messages, and any after those are lost",
                 reader->path, kept, highest);
    free(salvage);
    return rc;
}
