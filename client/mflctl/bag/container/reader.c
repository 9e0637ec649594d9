#include "client/mflctl/bag/container/reader.h"

#include <inttypes.h>
#include <zstd.h>

void reader_release(struct reader *reader)
{
    free(reader->channels.items);
    free(reader->record.bytes);
    free(reader->unpacked.bytes);
}

int reader_load(struct reader *reader, struct source *source, uint64_t size, struct cursor *out, struct mfl_err *err)
{
    if (size > BAG_MAX_RECORD_BYTES)
        return mfl_fail(err, -EBADMSG, "a record claims %" PRIu64 " bytes; the limit is %d", size,
                        BAG_MAX_RECORD_BYTES);
    reader->record.size = 0;
    uint8_t *bytes = buffer_extend(&reader->record, size);
    *out = (struct cursor){bytes, size};
    return source_read(source, bytes, size, err);
}

const struct known_channel *reader_channel(const struct reader *reader, uint64_t id)
{
    for (size_t i = 0; i < reader->channels.count; i++) {
        if (reader->channels.items[i].id == id)
            return &reader->channels.items[i];
    }
    return NULL;
}

int reader_declare(struct reader *reader, uint64_t id, struct cursor topic, struct cursor type, struct cursor encoding,
                   struct cursor definition, struct mfl_err *err)
{
    if (reader_channel(reader, id))
        return 0;
    if (reader->channels.count == BAG_MAX_CHANNELS)
        return mfl_fail(err, -E2BIG, "it has more than %d channels", BAG_MAX_CHANNELS);
    struct bag_channel channel = {.definition = definition};
    if (!cursor_copy(topic, channel.topic, BAG_NAME_SIZE) || !cursor_copy(type, channel.type, BAG_NAME_SIZE))
        return mfl_fail(err, -E2BIG, "the name of a topic or type is longer than %d bytes", BAG_NAME_SIZE - 1);
    channel.encoding = cursor_equals(encoding, "ros1")  ? BAG_ROS1
                       : cursor_equals(encoding, "cdr") ? BAG_CDR
                                                        : BAG_OTHER_ENCODING;
    struct known_channel *known = MFL_PUSH(&reader->channels);
    *known = (struct known_channel){id, channel.encoding};
    return reader->visitor->channel(reader->visitor->context, &channel, &known->interest, err);
}

/* rosbag2 can pack each message by itself. No CDR data starts as zstd data does. */
static int unpack_message(struct reader *reader, struct cursor *data, struct mfl_err *err)
{
    unsigned long long size = ZSTD_getFrameContentSize(data->bytes, data->size);
    reader->unpacked.size = 0;
    if (size > BAG_MAX_RECORD_BYTES ||
        ZSTD_decompress(buffer_extend(&reader->unpacked, size), size, data->bytes, data->size) != size)
        return mfl_fail(err, -EBADMSG, "cannot unpack a message");
    *data = (struct cursor){reader->unpacked.bytes, size};
    return 0;
}

int reader_deliver(struct reader *reader, uint64_t id, uint64_t received_ns, struct cursor data, struct mfl_err *err)
{
    const struct known_channel *channel = reader_channel(reader, id);
    if (!channel)
        return mfl_fail(err, -EBADMSG, "a message belongs to the unknown channel %" PRIu64, id);
    int rc =
        channel->encoding == BAG_CDR && cursor_starts_with(data, ZSTD_MAGIC) ? unpack_message(reader, &data, err) : 0;
    if (rc < 0)
        return rc;
    struct bag_message message = {channel->interest.handle, channel->encoding, received_ns, data};
    return reader->visitor->message(reader->visitor->context, &message, err);
}

int reader_deliver_from(struct reader *reader, uint64_t id, uint64_t received_ns, struct source *source, uint64_t size,
                        struct mfl_err *err)
{
    const struct known_channel *channel = reader_channel(reader, id);
    struct cursor data = cursor_of_text("");
    int rc = channel && channel->interest.wants_data ? reader_load(reader, source, size, &data, err)
                                                     : source_read(source, NULL, size, err);
    return rc < 0 ? rc : reader_deliver(reader, id, received_ns, data, err);
}
