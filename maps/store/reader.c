#include "maps/store/reader.h"

#include "maps/store/packing.h"
#include "proto/base/memory.h"

void mfl_buffer_resize(struct mfl_buffer *buffer, size_t size)
{
    buffer->bytes = mfl_reserve(buffer->bytes, &buffer->capacity, size + 1, 1);
    buffer->size = size;
}

int mfl_tile_reader_open(struct mfl_tile_reader *reader, struct mfl_store *store, struct mfl_err *err)
{
    *reader = (struct mfl_tile_reader){store, .zstd = ZSTD_createDCtx()};
    if (!reader->zstd)
        return mfl_fail(err, -ENOMEM, "out of memory");
    return mfl_db_prepare(store, "SELECT data FROM tile WHERE digest = ?", NULL, &reader->select, err);
}

void mfl_tile_reader_close(struct mfl_tile_reader *reader)
{
    sqlite3_finalize(reader->select);
    ZSTD_freeDCtx(reader->zstd);
    free(reader->stored.bytes);
    free(reader->packed.bytes);
}

int mfl_tile_fetch(struct mfl_tile_reader *reader, const struct mfl_digest *digest, struct mfl_err *err)
{
    sqlite3_bind_blob(reader->select, 1, digest, sizeof *digest, SQLITE_STATIC);
    int rc = mfl_db_step(reader->store, reader->select, err);
    const void *data = rc > 0 ? sqlite3_column_blob(reader->select, 0) : NULL;
    mfl_buffer_resize(&reader->stored, data ? (size_t)sqlite3_column_bytes(reader->select, 0) : 0);
    if (data)
        memcpy(reader->stored.bytes, data, reader->stored.size);
    sqlite3_reset(reader->select);
    return MFL_MIN(rc, 0);
}

const char *mfl_tile_decompress(struct mfl_tile_reader *reader, const struct mfl_digest *digest)
{
    const struct mfl_buffer *stored = &reader->stored;
    if (stored->size == 0)
        return "is missing";
    unsigned long long size = ZSTD_getFrameContentSize(stored->bytes, stored->size);
    if (size > MFL_PACKED_MAX_BYTES)
        return "cannot be decompressed";
    mfl_buffer_resize(&reader->packed, size);
    if (ZSTD_decompressDCtx(reader->zstd, reader->packed.bytes, size, stored->bytes, stored->size) != size)
        return "cannot be decompressed";
    return mfl_digest_matches(digest, reader->packed.bytes, size) ? NULL : "fails its checksum";
}
