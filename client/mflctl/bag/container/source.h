/* A stream of bytes: a file, or what a part of another source unpacks to.
 *
 * Reading fails with -ENODATA where the file ends early, which sets no text, and with -EBADMSG on damage. */
#pragma once

#include "client/mflctl/bag/bytes.h"
#include "proto/base/error.h"

#define SOURCE_BLOCK_SIZE 65536
#define SOURCE_TO_END UINT64_MAX

struct source {
    /* Fills the block anew and returns its size, 0 at the end, or a negative errno. */
    int (*refill)(struct source *source, struct mfl_err *err);
    void (*release)(struct source *source);
    bool is_chunk;   /* Its end is known, so a record that runs past it is damage. */
    uint64_t offset; /* Of the block within the stream. */
    size_t at, size;
    uint8_t block[SOURCE_BLOCK_SIZE];
};

enum codec { CODEC_NONE, CODEC_BZ2, CODEC_LZ4, CODEC_ZSTD, CODEC_GZIP };

/* "-" is stdin. Close *out, which starts as NULL, even after a failure. */
int source_open_file(const char *path, struct source **out, struct mfl_err *err);
/* Unpacks the next packed_size bytes of the parent, which may be SOURCE_TO_END. A CRC-32 of the unpacked bytes,
 * unless 0, is checked on reaching their end. */
struct source *source_unpack(struct source *parent, enum codec codec, uint64_t packed_size, uint32_t crc);
void source_close(struct source **source);

/* Returns how many bytes stand ready at block + at, 0 at the end, or a negative errno. */
int source_ready(struct source *source, struct mfl_err *err);
/* With no `out` the bytes are skipped. */
int source_read(struct source *source, void *out, uint64_t size, struct mfl_err *err);
int source_uint(struct source *source, size_t size, uint64_t *out, struct mfl_err *err);

static inline uint64_t source_position(const struct source *source)
{
    return source->offset + source->at;
}
