#include "maps/store/tiles.h"

#include "maps/store/packing.h"
#include "proto/base/memory.h"

static void resize(struct mfl_buffer *buffer, size_t size)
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
    resize(&reader->stored, data ? (size_t)sqlite3_column_bytes(reader->select, 0) : 0);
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
    resize(&reader->packed, size);
    if (ZSTD_decompressDCtx(reader->zstd, reader->packed.bytes, size, stored->bytes, stored->size) != size)
        return "cannot be decompressed";
    return mfl_digest_matches(digest, reader->packed.bytes, size) ? NULL : "fails its checksum";
}

#define COMPRESSION_LEVEL 1

struct writer {
    struct mfl_tile_reader existing;
    sqlite3_stmt *insert;
    ZSTD_CCtx *zstd;
    struct mfl_buffer packed, compressed;
};

static void rebind(sqlite3_stmt *statement, const struct mfl_digest *digest)
{
    sqlite3_reset(statement);
    sqlite3_bind_blob(statement, 1, digest, sizeof *digest, SQLITE_STATIC);
}

static int put_tile(struct writer *writer, const struct mfl_tile *tile, struct mfl_digest *digest, struct mfl_err *err)
{
    struct mfl_buffer *packed = &writer->packed, *compressed = &writer->compressed;
    if (mfl_packed_size(tile) > MFL_PACKED_MAX_BYTES)
        return mfl_fail(err, -EFBIG, "tile %d, %d takes more than %d MiB", tile->ix, tile->iy,
                        MFL_PACKED_MAX_BYTES >> 20);
    resize(packed, mfl_packed_size(tile));
    mfl_pack_tile(tile, packed->bytes);
    *digest = mfl_digest_of(packed->bytes, packed->size);

    int rc = mfl_tile_fetch(&writer->existing, digest, err);
    if (rc < 0 || !mfl_tile_decompress(&writer->existing, digest)) /* It is there, and whole. */
        return rc;

    resize(compressed, ZSTD_compressBound(packed->size));
    size_t size = ZSTD_compressCCtx(writer->zstd, compressed->bytes, compressed->size, packed->bytes, packed->size,
                                    COMPRESSION_LEVEL);
    if (ZSTD_isError(size))
        return mfl_fail(err, -ENOMEM, "cannot compress a tile: %s", ZSTD_getErrorName(size));
    rebind(writer->insert, digest);
    sqlite3_bind_blob(writer->insert, 2, compressed->bytes, (int)size, SQLITE_STATIC);
    return mfl_db_step(writer->existing.store, writer->insert, err);
}

int mfl_tiles_put(struct mfl_store *store, const struct mfl_map *map, struct mfl_digest *digests, struct mfl_err *err)
{
    struct writer writer = {.zstd = ZSTD_createCCtx()};
    if (!writer.zstd)
        return mfl_fail(err, -ENOMEM, "out of memory");
    int rc = mfl_tile_reader_open(&writer.existing, store, err);
    if (rc == 0)
        rc = mfl_db_prepare(store, "REPLACE INTO tile VALUES (?, ?)", NULL, &writer.insert, err);
    for (size_t i = 0; rc == 0 && i < mfl_map_tile_count(map); i++)
        rc = put_tile(&writer, mfl_map_tile(map, i), &digests[i], err);
    mfl_tile_reader_close(&writer.existing);
    sqlite3_finalize(writer.insert);
    ZSTD_freeCCtx(writer.zstd);
    free(writer.packed.bytes);
    free(writer.compressed.bytes);
    return rc;
}

int mfl_tiles_measure(struct mfl_store *store, const struct mfl_digest *digests, size_t count, int64_t *stored_bytes,
                      struct mfl_err *err)
{
    sqlite3_stmt *select;
    int rc = mfl_db_prepare(store, "SELECT length(data) FROM tile WHERE digest = ?", NULL, &select, err);
    *stored_bytes = 0;
    for (size_t i = 0; rc >= 0 && i < count; i++) {
        rebind(select, &digests[i]);
        rc = mfl_db_step(store, select, err);
        if (rc > 0)
            *stored_bytes += sqlite3_column_int64(select, 0);
    }
    sqlite3_finalize(select);
    return MFL_MIN(rc, 0);
}

struct kept_tiles {
    const struct mfl_digest *digests;
    size_t count;
};

static void is_kept(sqlite3_context *context, int value_count, sqlite3_value **values)
{
    (void)value_count;
    const struct kept_tiles *kept = sqlite3_user_data(context);
    const void *digest = sqlite3_value_blob(values[0]);
    bool comparable = kept->count > 0 && sqlite3_value_bytes(values[0]) == sizeof *kept->digests;
    sqlite3_result_int(
        context, comparable && bsearch(digest, kept->digests, kept->count, sizeof *kept->digests, mfl_digest_compare));
}

int mfl_tiles_keep_only(struct mfl_store *store, const struct mfl_digest *digests, size_t count, struct mfl_err *err)
{
    struct kept_tiles kept = {digests, count};
    const int flags = SQLITE_UTF8 | SQLITE_DIRECTONLY;
    if (sqlite3_create_function(store->db, "is_kept", 1, flags, &kept, is_kept, NULL, NULL) != SQLITE_OK)
        return mfl_db_fail(store, err);
    int rc = mfl_db_run(store, "DELETE FROM tile WHERE NOT is_kept(digest)", NULL, NULL, err);
    sqlite3_create_function(store->db, "is_kept", 1, flags, NULL, NULL, NULL, NULL);
    return rc;
}
