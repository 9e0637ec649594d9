#include "maps/store/tiles.h"

#include <zstd.h>

#include "maps/store/packing.h"
#include "proto/base/memory.h"

#define COMPRESSION_LEVEL 1

struct buffer {
    uint8_t *bytes;
    size_t size, capacity;
};

struct reader {
    struct mfl_store *store;
    sqlite3_stmt *select;
    ZSTD_DCtx *zstd;
    struct buffer packed;
};

struct writer {
    struct reader existing;
    sqlite3_stmt *insert;
    ZSTD_CCtx *zstd;
    struct buffer packed, compressed;
};

static void resize(struct buffer *buffer, size_t size)
{
    buffer->bytes = mfl_reserve(buffer->bytes, &buffer->capacity, size + 1, 1);
    buffer->size = size;
}

static void rebind(sqlite3_stmt *statement, const struct mfl_digest *digest)
{
    sqlite3_reset(statement);
    sqlite3_bind_blob(statement, 1, digest, sizeof *digest, SQLITE_STATIC);
}

static int open_reader(struct reader *reader, struct mfl_store *store, struct mfl_err *err)
{
    *reader = (struct reader){store, .zstd = ZSTD_createDCtx()};
    if (!reader->zstd)
        return mfl_fail(err, -ENOMEM, "out of memory");
    return mfl_db_prepare(store, "SELECT data FROM tile WHERE digest = ?", NULL, &reader->select, err);
}

static void close_reader(struct reader *reader)
{
    sqlite3_finalize(reader->select);
    ZSTD_freeDCtx(reader->zstd);
    free(reader->packed.bytes);
}

/* Reads a tile into reader->packed. *flaw is NULL if it is whole, or else says what is wrong with it. */
static int read_packed(struct reader *reader, const struct mfl_digest *digest, const char **flaw, struct mfl_err *err)
{
    rebind(reader->select, digest);
    int rc = mfl_db_step(reader->store, reader->select, err);
    *flaw = "is missing";
    if (rc <= 0)
        return rc;
    const void *data = sqlite3_column_blob(reader->select, 0);
    size_t data_size = (size_t)sqlite3_column_bytes(reader->select, 0);
    unsigned long long size = data ? ZSTD_getFrameContentSize(data, data_size) : ZSTD_CONTENTSIZE_ERROR;
    *flaw = "cannot be decompressed";
    if (size > MFL_PACKED_MAX_BYTES)
        return 0;
    resize(&reader->packed, size);
    if (ZSTD_decompressDCtx(reader->zstd, reader->packed.bytes, size, data, data_size) == size)
        *flaw = mfl_digest_matches(digest, reader->packed.bytes, size) ? NULL : "fails its checksum";
    return 0;
}

static bool comes_before(const struct mfl_tile *a, const struct mfl_tile *b)
{
    return a->iy != b->iy ? a->iy < b->iy : a->ix < b->ix;
}

/* Unpacks what was just read, if it fits what is left of the declared size. Returns its flaw, or NULL. */
static const char *unpack_next(const struct buffer *packed, uint64_t *bytes_left, struct mfl_tile **tiles, size_t index)
{
    if (packed->size > *bytes_left)
        return "goes past the declared size";
    *bytes_left -= packed->size;
    tiles[index] = mfl_unpack_tile(packed->bytes, packed->size);
    if (!tiles[index])
        return "has impossible dimensions";
    return index > 0 && !comes_before(tiles[index - 1], tiles[index]) ? "is out of order" : NULL;
}

int mfl_tiles_get(struct mfl_store *store, const struct mfl_digest *digests, size_t count, uint64_t packed_bytes,
                  struct mfl_tile **tiles, struct mfl_err *err)
{
    struct reader reader;
    int rc = open_reader(&reader, store, err);
    size_t done = 0;
    for (; rc == 0 && done < count; done++) {
        const char *flaw;
        tiles[done] = NULL;
        rc = read_packed(&reader, &digests[done], &flaw, err);
        if (rc == 0 && !flaw)
            flaw = unpack_next(&reader.packed, &packed_bytes, tiles, done);
        if (rc == 0 && flaw)
            rc = mfl_db_damaged(store, err, "tile %zu of %zu %s", done + 1, count, flaw);
    }
    close_reader(&reader);
    if (rc == 0 && packed_bytes > 0)
        rc = mfl_db_damaged(store, err, "the tiles fall short of their declared size");
    while (rc < 0 && done > 0)
        free(tiles[--done]);
    return rc;
}

static int put_tile(struct writer *writer, const struct mfl_tile *tile, struct mfl_digest *digest, struct mfl_err *err)
{
    struct buffer *packed = &writer->packed, *compressed = &writer->compressed;
    if (mfl_packed_size(tile) > MFL_PACKED_MAX_BYTES)
        return mfl_fail(err, -EFBIG, "tile %d, %d takes more than %d MiB", tile->ix, tile->iy,
                        MFL_PACKED_MAX_BYTES >> 20);
    resize(packed, mfl_packed_size(tile));
    mfl_pack_tile(tile, packed->bytes);
    *digest = mfl_digest_of(packed->bytes, packed->size);

    const char *flaw;
    int rc = read_packed(&writer->existing, digest, &flaw, err);
    sqlite3_reset(writer->existing.select);
    if (rc < 0 || !flaw)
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
    int rc = open_reader(&writer.existing, store, err);
    if (rc == 0)
        rc = mfl_db_prepare(store, "REPLACE INTO tile VALUES (?, ?)", NULL, &writer.insert, err);
    for (size_t i = 0; rc == 0 && i < mfl_map_tile_count(map); i++)
        rc = put_tile(&writer, mfl_map_tile(map, i), &digests[i], err);
    close_reader(&writer.existing);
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
