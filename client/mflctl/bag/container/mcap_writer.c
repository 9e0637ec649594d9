#include "client/mflctl/bag/container/mcap.h"

#include <zlib.h>
#include <zstd.h>

#define CHUNK_BYTES (1 << 20)

struct span {
    uint64_t first_ns, last_ns;
};

struct channel {
    uint64_t messages;
    struct buffer index; /* Of its messages in the open chunk. */
};

struct mcap_writer {
    FILE *stream;
    uint64_t offset;
    MFL_ARRAY(struct channel) channels; /* A channel's id, and its schema's, is its place here from 1. */
    struct buffer chunk, schema_records, channel_records, chunk_indexes;
    struct span span, chunk_span;
    uint64_t messages, chunks;
};

/* Returns where the record starts, for end_record. */
static size_t begin_record(struct buffer *out, enum mcap_op op)
{
    size_t start = out->size;
    buffer_uint(out, op, 1);
    buffer_uint(out, 0, 8);
    return start;
}

static void end_record(struct buffer *out, size_t start)
{
    buffer_set_uint(out, start + 1, out->size - start - 9, 8);
}

static void put_sized(struct buffer *out, const struct buffer *part, size_t count_size)
{
    buffer_uint(out, part->size, count_size);
    buffer_put(out, part->bytes, part->size);
}

static void put_span(struct buffer *out, struct span span)
{
    buffer_uint(out, span.first_ns, 8);
    buffer_uint(out, span.last_ns, 8);
}

static void widen(struct span *span, uint64_t t_ns, bool is_first)
{
    span->first_ns = is_first ? t_ns : MFL_MIN(span->first_ns, t_ns);
    span->last_ns = is_first ? t_ns : MFL_MAX(span->last_ns, t_ns);
}

/* Writes the buffer and releases it. */
static void emit(struct mcap_writer *writer, struct buffer *out)
{
    fwrite(out->bytes, 1, out->size, writer->stream);
    writer->offset += out->size;
    free(out->bytes);
}

struct mcap_writer *mcap_writer_start(FILE *stream)
{
    struct mcap_writer *writer = mfl_alloc(1, sizeof *writer);
    struct buffer out = {0};
    writer->stream = stream;
    buffer_put(&out, MCAP_MAGIC, strlen(MCAP_MAGIC));
    size_t start = begin_record(&out, MCAP_HEADER);
    buffer_string(&out, "ros2");
    buffer_string(&out, "mfld " MFL_VERSION);
    end_record(&out, start);
    emit(writer, &out);
    return writer;
}

uint16_t mcap_writer_channel(struct mcap_writer *writer, const char *topic, const char *type, const char *definition,
                             const char *qos)
{
    *MFL_PUSH(&writer->channels) = (struct channel){0};
    uint16_t id = (uint16_t)writer->channels.count;
    struct buffer out = {0}, metadata = {0};
    begin_record(&out, MCAP_SCHEMA);
    buffer_uint(&out, id, 2);
    buffer_string(&out, type);
    buffer_string(&out, "ros2msg");
    buffer_string(&out, definition);
    end_record(&out, 0);
    buffer_put(&writer->schema_records, out.bytes, out.size);

    buffer_string(&metadata, "offered_qos_profiles");
    buffer_string(&metadata, qos);
    size_t start = begin_record(&out, MCAP_CHANNEL);
    buffer_uint(&out, id, 2);
    buffer_uint(&out, id, 2);
    buffer_string(&out, topic);
    buffer_string(&out, "cdr");
    put_sized(&out, &metadata, 4);
    end_record(&out, start);
    buffer_put(&writer->channel_records, out.bytes + start, out.size - start);
    free(metadata.bytes);
    emit(writer, &out);
    return id;
}

/* Adds each channel's index to `out`, and its place in the file to `offsets`. */
static void put_message_indexes(struct mcap_writer *writer, struct buffer *out, struct buffer *offsets)
{
    for (size_t i = 0; i < writer->channels.count; i++) {
        struct buffer *index = &writer->channels.items[i].index;
        if (index->size == 0)
            continue;
        size_t start = begin_record(out, MCAP_MESSAGE_INDEX);
        buffer_uint(out, i + 1, 2);
        put_sized(out, index, 4);
        end_record(out, start);
        buffer_uint(offsets, i + 1, 2);
        buffer_uint(offsets, writer->offset + start, 8);
        index->size = 0;
    }
}

static void flush_chunk(struct mcap_writer *writer)
{
    struct buffer *chunk = &writer->chunk, packed = {0}, out = {0}, offsets = {0};
    size_t room = ZSTD_compressBound(chunk->size);
    buffer_extend(&packed, room);
    packed.size = ZSTD_compress(packed.bytes, room, chunk->bytes, chunk->size, ZSTD_CLEVEL_DEFAULT);
    bool is_packed = !ZSTD_isError(packed.size);
    const struct buffer *records = is_packed ? &packed : chunk;
    const char *codec = is_packed ? "zstd" : "";

    begin_record(&out, MCAP_CHUNK);
    put_span(&out, writer->chunk_span);
    buffer_uint(&out, chunk->size, 8);
    buffer_uint(&out, crc32_z(0, chunk->bytes, chunk->size), 4);
    buffer_string(&out, codec);
    put_sized(&out, records, 8);
    end_record(&out, 0);
    size_t chunk_length = out.size;
    put_message_indexes(writer, &out, &offsets);

    struct buffer *index = &writer->chunk_indexes;
    size_t start = begin_record(index, MCAP_CHUNK_INDEX);
    put_span(index, writer->chunk_span);
    buffer_uint(index, writer->offset, 8);
    buffer_uint(index, chunk_length, 8);
    put_sized(index, &offsets, 4);
    buffer_uint(index, out.size - chunk_length, 8);
    buffer_string(index, codec);
    buffer_uint(index, records->size, 8);
    buffer_uint(index, chunk->size, 8);
    end_record(index, start);

    emit(writer, &out);
    free(packed.bytes);
    free(offsets.bytes);
    chunk->size = 0;
    writer->chunks++;
}

void mcap_writer_message(struct mcap_writer *writer, uint16_t channel, uint64_t t_ns, const struct buffer *data)
{
    struct channel *state = &writer->channels.items[channel - 1];
    struct buffer *chunk = &writer->chunk;
    widen(&writer->span, t_ns, writer->messages++ == 0);
    widen(&writer->chunk_span, t_ns, chunk->size == 0);
    buffer_uint(&state->index, t_ns, 8);
    buffer_uint(&state->index, chunk->size, 8);

    size_t start = begin_record(chunk, MCAP_MESSAGE);
    buffer_uint(chunk, channel, 2);
    buffer_uint(chunk, state->messages++, 4);
    buffer_uint(chunk, t_ns, 8); /* Logged, */
    buffer_uint(chunk, t_ns, 8); /* and published. */
    buffer_put(chunk, data->bytes, data->size);
    end_record(chunk, start);
    if (chunk->size >= CHUNK_BYTES)
        flush_chunk(writer);
}

static struct buffer statistics_record(const struct mcap_writer *writer)
{
    struct buffer out = {0};
    size_t channels = writer->channels.count;
    begin_record(&out, MCAP_STATISTICS);
    buffer_uint(&out, writer->messages, 8);
    buffer_uint(&out, channels, 2); /* Schemas. */
    buffer_uint(&out, channels, 4);
    buffer_uint(&out, 0, 4); /* Attachments. */
    buffer_uint(&out, 0, 4); /* Metadata. */
    buffer_uint(&out, writer->chunks, 4);
    put_span(&out, writer->span);
    buffer_uint(&out, channels * (2 + 8), 4);
    for (size_t i = 0; i < channels; i++) {
        buffer_uint(&out, i + 1, 2);
        buffer_uint(&out, writer->channels.items[i].messages, 8);
    }
    end_record(&out, 0);
    return out;
}

/* Releases the groups of records that it writes. */
static void write_summary(struct mcap_writer *writer)
{
    struct buffer out = {0}, offsets = {0};
    struct buffer groups[] = {writer->schema_records, writer->channel_records, statistics_record(writer),
                              writer->chunk_indexes};
    for (const struct buffer *group = groups; group < groups + COUNT(groups); group++) {
        if (group->size == 0)
            continue;
        size_t start = begin_record(&offsets, MCAP_SUMMARY_OFFSET);
        buffer_uint(&offsets, group->bytes[0], 1);
        buffer_uint(&offsets, writer->offset + out.size, 8);
        buffer_uint(&offsets, group->size, 8);
        end_record(&offsets, start);
        buffer_put(&out, group->bytes, group->size);
        free(group->bytes);
    }
    uint64_t offsets_start = writer->offset + out.size;
    buffer_put(&out, offsets.bytes, offsets.size);
    free(offsets.bytes);

    buffer_uint(&out, MCAP_FOOTER, 1);
    buffer_uint(&out, 8 + 8 + 4, 8); /* Known ahead, as the CRC covers it. */
    buffer_uint(&out, writer->offset, 8);
    buffer_uint(&out, offsets_start, 8);
    buffer_uint(&out, crc32_z(0, out.bytes, out.size), 4);
    buffer_put(&out, MCAP_MAGIC, strlen(MCAP_MAGIC));
    emit(writer, &out);
}

void mcap_writer_finish(struct mcap_writer **writer)
{
    struct mcap_writer *w = *writer;
    struct buffer out = {0};
    if (w->chunk.size > 0)
        flush_chunk(w);
    begin_record(&out, MCAP_DATA_END);
    buffer_uint(&out, 0, 4); /* No CRC: each chunk has its own. */
    end_record(&out, 0);
    emit(w, &out);
    write_summary(w);

    for (size_t i = 0; i < w->channels.count; i++)
        free(w->channels.items[i].index.bytes);
    free(w->channels.items);
    free(w->chunk.bytes);
    free(w);
    *writer = NULL;
}
