/* ROS 1 bags, format 2.0. A record is a header of name=value fields and then data, each behind its 32-bit size. */
#include "client/mflctl/bag/container/reader.h"

enum op { OP_MESSAGE = 2, OP_BAG_HEADER, OP_INDEX, OP_CHUNK, OP_CHUNK_INFO, OP_CONNECTION };

struct ros1 {
    struct reader *reader;
    struct source *file;
    bool was_closed;           /* Only then did the recorder fill in the bag's header. */
    uint64_t chunk_infos_left; /* A whole bag ends with one for each chunk. */
};

/* The value behind "name=". */
static int find_field(struct cursor header, const char *name, struct cursor *out, struct mfl_err *err)
{
    while (header.at < header.size && !header.overrun) {
        struct cursor field = cursor_string(&header);
        if (cursor_equals(cursor_take(&field, strlen(name)), name) && cursor_uint(&field, 1) == '=') {
            *out = cursor_take(&field, field.size - field.at);
            return 0;
        }
    }
    return mfl_fail(err, -EBADMSG, "a record lacks its '%s' field", name);
}

static int find_uint(struct cursor header, const char *name, size_t size, uint64_t *out, struct mfl_err *err)
{
    struct cursor value;
    int rc = find_field(header, name, &value, err);
    if (rc < 0)
        return rc;
    *out = cursor_uint(&value, size);
    return value.size == size ? 0 : mfl_fail(err, -EBADMSG, "a record's '%s' field has the wrong size", name);
}

static int read_bag_header(struct ros1 *bag, struct cursor header, struct mfl_err *err)
{
    struct cursor encryptor;
    if (find_field(header, "encryptor", &encryptor, err) == 0 && !cursor_equals(encryptor, "rosbag/NoEncryptor"))
        return mfl_fail(err, -ENOTSUP, "it is encrypted; run rosbag decrypt first");
    uint64_t index_position = 0;
    int rc = find_uint(header, "index_pos", 8, &index_position, err);
    bag->was_closed = index_position != 0;
    return rc < 0 ? rc : find_uint(header, "chunk_count", 4, &bag->chunk_infos_left, err);
}

static int read_connection(struct ros1 *bag, struct source *source, struct cursor header, uint64_t size,
                           struct mfl_err *err)
{
    uint64_t id;
    struct cursor topic, data, type, definition;
    int rc = find_uint(header, "conn", 4, &id, err);
    if (rc == 0)
        rc = find_field(header, "topic", &topic, err);
    if (rc < 0)
        return rc;
    struct buffer kept = {0}; /* Loading the data overwrites the header. */
    topic.bytes = memcpy(buffer_extend(&kept, topic.size), topic.bytes, topic.size);
    rc = reader_load(bag->reader, source, size, &data, err);
    if (rc == 0)
        rc = find_field(data, "type", &type, err);
    if (rc == 0 && find_field(data, "message_definition", &definition, err) < 0)
        definition = cursor_of_text("");
    if (rc == 0)
        rc = reader_declare(bag->reader, id, topic, type, cursor_of_text("ros1"), definition, err);
    free(kept.bytes);
    return rc;
}

static int read_message(struct ros1 *bag, struct source *source, struct cursor header, uint64_t size,
                        struct mfl_err *err)
{
    uint64_t id, time;
    int rc = find_uint(header, "conn", 4, &id, err);
    if (rc == 0)
        rc = find_uint(header, "time", 8, &time, err);
    if (rc < 0)
        return rc;
    return reader_deliver_from(bag->reader, id, (time & UINT32_MAX) * 1000000000 + (time >> 32), source, size, err);
}

static int read_records(struct ros1 *bag, struct source *source, struct mfl_err *err);

static int read_chunk(struct ros1 *bag, struct cursor header, uint64_t size, struct mfl_err *err)
{
    struct cursor name;
    int rc = find_field(header, "compression", &name, err);
    if (rc < 0 || cursor_equals(name, "none"))
        return rc; /* Plain records are read as if the chunk were not there. */
    if (!cursor_equals(name, "bz2") && !cursor_equals(name, "lz4"))
        return mfl_fail(err, -ENOTSUP, "a chunk is packed with neither bz2 nor lz4");
    /* A recorder that was killed had yet to fill in the size of its last chunk. */
    struct source *chunk =
        source_unpack(bag->file, cursor_equals(name, "bz2") ? CODEC_BZ2 : CODEC_LZ4, size ? size : SOURCE_TO_END, 0);
    rc = read_records(bag, chunk, err);
    source_close(&chunk);
    return rc;
}

static int read_record(struct ros1 *bag, struct source *source, struct mfl_err *err)
{
    uint64_t size = 0, op = 0;
    struct cursor header;
    int rc = source_uint(source, 4, &size, err);
    if (rc == 0)
        rc = reader_load(bag->reader, source, size, &header, err);
    if (rc == 0)
        rc = source_uint(source, 4, &size, err);
    if (rc == 0)
        rc = find_uint(header, "op", 1, &op, err);
    if (rc < 0)
        return rc;

    if (op == OP_MESSAGE)
        return read_message(bag, source, header, size, err);
    if (op == OP_CONNECTION)
        return read_connection(bag, source, header, size, err);
    if (op < OP_MESSAGE || op > OP_CONNECTION || source != bag->file)
        return mfl_fail(err, -EBADMSG, "a record of kind %d is out of place", (int)op);
    if (op == OP_CHUNK)
        return read_chunk(bag, header, size, err);
    if (op == OP_BAG_HEADER)
        rc = read_bag_header(bag, header, err);
    if (rc == 0)
        rc = source_read(source, NULL, size, err);
    if (rc == 0 && op == OP_CHUNK_INFO && bag->chunk_infos_left > 0)
        bag->chunk_infos_left--;
    return rc;
}

static int read_records(struct ros1 *bag, struct source *source, struct mfl_err *err)
{
    int rc;
    while ((rc = source_ready(source, err)) > 0 && (rc = read_record(bag, source, err)) == 0) {
        if (source == bag->file)
            bag->reader->sound_bytes = source_position(source);
    }
    return rc;
}

int ros1_read(struct reader *reader, struct source *source, struct mfl_err *err)
{
    struct ros1 bag = {reader, source};
    int rc = read_records(&bag, source, err);
    if (rc < 0 && rc != -ENODATA)
        return rc;
    return bag.was_closed && bag.chunk_infos_left == 0 ? 0 : -ENODATA;
}
