/* What the readers of the three containers share: one file's channels, and the way to the visitor. */
#pragma once

#include "client/mflctl/bag/container/bag.h"
#include "client/mflctl/bag/container/source.h"

struct known_channel {
    uint64_t id;
    enum bag_encoding encoding;
    struct bag_interest interest;
};

struct reader {
    const struct bag_visitor *visitor;
    const char *path;
    MFL_ARRAY(struct known_channel) channels;
    struct buffer record, unpacked;
    uint64_t sound_bytes; /* The file is whole up to here; 0 where that cannot be told. */
    bool is_text;
};

/* Each starts behind the file's magic bytes, and returns -ENODATA if the file was cut short. */
int ros1_read(struct reader *reader, struct source *source, struct mfl_err *err);
int mcap_read(struct reader *reader, struct source *source, struct mfl_err *err);
/* This one starts at the first byte. A source that is not the plain file is copied to a temporary one. */
int db3_read(struct reader *reader, struct source *source, bool is_plain_file, struct mfl_err *err);
size_t db3_page_size(const uint8_t *header);
/* Gives the messages of a damaged .db3 whose ids lie above last_id, and warns of what is lost. */
int db3_salvage(struct reader *reader, int fd, uint64_t last_id, struct mfl_err *err);

void reader_release(struct reader *reader);
/* The next `size` bytes, until the next call. */
int reader_load(struct reader *reader, struct source *source, uint64_t size, struct cursor *out, struct mfl_err *err);
/* Harmless on an id that is known. */
int reader_declare(struct reader *reader, uint64_t id, struct cursor topic, struct cursor type, struct cursor encoding,
                   struct cursor definition, struct mfl_err *err);
/* NULL for an id that was not declared. */
const struct known_channel *reader_channel(const struct reader *reader, uint64_t id);
/* Hands a message to the visitor. The second takes its data from the source, if it is wanted. */
int reader_deliver(struct reader *reader, uint64_t id, uint64_t received_ns, struct cursor data, struct mfl_err *err);
int reader_deliver_from(struct reader *reader, uint64_t id, uint64_t received_ns, struct source *source, uint64_t size,
                        struct mfl_err *err);

#define ZSTD_MAGIC "\x28\xb5\x2f\xfd"
