#include "client/mflctl/bag/container/mcap.h"

#include "client/mflctl/bag/container/reader.h"

/* A chunk's two times, unpacked size, CRC, and the length of its codec's name. */
#define CHUNK_PREFIX_SIZE 32

struct schema {
    uint64_t id;
    char name[BAG_NAME_SIZE];
    size_t definition_at, definition_size;
};

struct mcap {
    struct reader *reader;
    struct source *file;
    MFL_ARRAY(struct schema) schemas;
    struct buffer definitions;
    bool ended;
};

static const struct schema *find_schema(const struct mcap *mcap, uint64_t id)
{
    static const struct schema none;
    for (size_t i = 0; i < mcap->schemas.count; i++) {
        if (mcap->schemas.items[i].id == id)
            return &mcap->schemas.items[i];
    }
    return id == 0 ? &none : NULL;
}

static int take_schema(struct mcap *mcap, struct cursor body, struct mfl_err *err)
{
    struct schema schema = {cursor_uint(&body, 2), .definition_at = mcap->definitions.size};
    if (!cursor_copy(cursor_string(&body), schema.name, sizeof schema.name) || body.overrun)
        return mfl_fail(err, -EBADMSG, "a schema's name is too long");
    if (find_schema(mcap, schema.id))
        return 0;
    bool is_ros = cursor_starts_with(cursor_string(&body), "ros");
    struct cursor definition = cursor_string(&body);
    /* One byte over the limit is enough to have it refused. */
    schema.definition_size = is_ros ? MFL_MIN(definition.size, BAG_MAX_DEFINITION_BYTES + 1) : 0;
    if (mcap->schemas.count == BAG_MAX_CHANNELS || mcap->definitions.size > BAG_MAX_RECORD_BYTES)
        return mfl_fail(err, -E2BIG, "it has more than %d schemas, or %d bytes of them", BAG_MAX_CHANNELS,
                        BAG_MAX_RECORD_BYTES);
    buffer_put(&mcap->definitions, definition.bytes, schema.definition_size);
    *MFL_PUSH(&mcap->schemas) = schema;
    return 0;
}

static int take_channel(struct mcap *mcap, struct cursor body, struct mfl_err *err)
{
    uint64_t id = cursor_uint(&body, 2);
    const struct schema *schema = find_schema(mcap, cursor_uint(&body, 2));
    struct cursor topic = cursor_string(&body), encoding = cursor_string(&body), definition = cursor_of_text("");
    if (!schema || body.overrun)
        return mfl_fail(err, -EBADMSG, "a channel is incomplete or has an unknown schema");
    if (schema->definition_size)
        definition = (struct cursor){mcap->definitions.bytes + schema->definition_at, schema->definition_size};
    return reader_declare(mcap->reader, id, topic, cursor_of_text(schema->name), encoding, definition, err);
}

static int read_message(struct mcap *mcap, struct source *source, uint64_t size, struct mfl_err *err)
{
    struct cursor prefix;
    if (size < MCAP_MESSAGE_PREFIX_SIZE)
        return mfl_fail(err, -EBADMSG, "a message's record is too short");
    int rc = reader_load(mcap->reader, source, MCAP_MESSAGE_PREFIX_SIZE, &prefix, err);
    if (rc < 0)
        return rc;
    uint64_t id = cursor_uint(&prefix, 2);
    cursor_take(&prefix, 4);
    return reader_deliver_from(mcap->reader, id, cursor_uint(&prefix, 8), source, size - prefix.size, err);
}

static int find_codec(struct cursor name, enum codec *out, struct mfl_err *err)
{
    static const char *const names[] = {
        [CODEC_NONE] = "", [CODEC_BZ2] = "bz2", [CODEC_LZ4] = "lz4", [CODEC_ZSTD] = "zstd"};
    for (size_t i = 0; i < COUNT(names); i++) {
        if (cursor_equals(name, names[i])) {
            *out = (enum codec)i;
            return 0;
        }
    }
    return mfl_fail(err, -ENOTSUP, "a chunk is packed with neither lz4 nor zstd");
}

static int read_records(struct mcap *mcap, struct source *source, struct mfl_err *err);

static int read_chunk(struct mcap *mcap, uint64_t size, struct mfl_err *err)
{
    uint64_t start = source_position(mcap->file), packed_size = 0;
    struct cursor prefix, name;
    enum codec codec = CODEC_NONE;
    int rc = reader_load(mcap->reader, mcap->file, CHUNK_PREFIX_SIZE, &prefix, err);
    if (rc < 0)
        return rc;
    cursor_take(&prefix, 24);
    uint32_t crc = (uint32_t)cursor_uint(&prefix, 4);
    rc = reader_load(mcap->reader, mcap->file, cursor_uint(&prefix, 4), &name, err);
    if (rc == 0)
        rc = find_codec(name, &codec, err);
    if (rc == 0)
        rc = source_uint(mcap->file, 8, &packed_size, err);
    if (rc < 0)
        return rc;
    uint64_t used = source_position(mcap->file) - start;
    /* A recorder that was killed had yet to fill in the sizes and the CRC of its last chunk. */
    bool is_open = size == UINT64_MAX;
    if (!is_open && (used > size || packed_size > size - used))
        return mfl_fail(err, -EBADMSG, "a chunk is larger than its record");

    struct source *chunk = source_unpack(mcap->file, codec, is_open ? SOURCE_TO_END : packed_size, is_open ? 0 : crc);
    rc = read_records(mcap, chunk, err);
    source_close(&chunk);
    return rc < 0 || is_open ? rc : source_read(mcap->file, NULL, size - used - packed_size, err);
}

static int read_record(struct mcap *mcap, struct source *source, struct mfl_err *err)
{
    uint64_t op = 0, size = 0;
    struct cursor body;
    int rc = source_uint(source, 1, &op, err);
    if (rc == 0)
        rc = source_uint(source, 8, &size, err);
    if (rc < 0)
        return rc;

    if (op == MCAP_MESSAGE)
        return read_message(mcap, source, size, err);
    if (op == MCAP_SCHEMA || op == MCAP_CHANNEL) {
        rc = reader_load(mcap->reader, source, size, &body, err);
        return rc < 0 ? rc : op == MCAP_SCHEMA ? take_schema(mcap, body, err) : take_channel(mcap, body, err);
    }
    if (op == 0 || (source != mcap->file && (op == MCAP_CHUNK || op == MCAP_FOOTER)))
        return mfl_fail(err, -EBADMSG, "a record of kind %d is out of place", (int)op);
    if (op == MCAP_CHUNK)
        return read_chunk(mcap, size, err);
    mcap->ended = op == MCAP_FOOTER;
    rc = source_read(source, NULL, size, err);
    return rc == 0 && mcap->ended ? source_read(source, NULL, strlen(MCAP_MAGIC), err) : rc;
}

static int read_records(struct mcap *mcap, struct source *source, struct mfl_err *err)
{
    int rc = 0;
    while (!mcap->ended && (rc = source_ready(source, err)) > 0 && (rc = read_record(mcap, source, err)) == 0) {
        if (source == mcap->file)
            mcap->reader->sound_bytes = source_position(source);
    }
    return rc;
}

int mcap_read(struct reader *reader, struct source *source, struct mfl_err *err)
{
    struct mcap mcap = {reader, source};
    int rc = read_records(&mcap, source, err);
    free(mcap.schemas.items);
    free(mcap.definitions.bytes);
    return rc == 0 && !mcap.ended ? -ENODATA : rc;
}
