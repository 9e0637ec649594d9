/* Sources that unpack a block at a time, so that a chunk of any size costs the same memory. */
#include "client/mflctl/bag/container/source.h"

#include <bzlib.h>
#include <lz4frame.h>
#include <zlib.h>
#include <zstd.h>

struct unpacker {
    struct source source, *parent;
    enum codec codec;
    uint64_t packed_left;
    uint32_t crc, wanted_crc;
    bool at_boundary; /* The packed data may end here. */
    bool to_end;
    z_stream gzip;
    bz_stream bz2;
    LZ4F_dctx *lz4;
    ZSTD_DCtx *zstd;
};

/* Each step takes up to *in_size bytes and gives up to *out_size, sets both to what it did, and returns NULL or
 * what is wrong with the data. */
typedef const char *step_fn(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size);

static const char *step_none(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size)
{
    *out_size = *in_size;
    memcpy(u->source.block, in, *in_size);
    u->at_boundary = *in_size == u->packed_left;
    return NULL;
}

static const char *step_bz2(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size)
{
    u->bz2.next_in = (char *)in;
    u->bz2.avail_in = (unsigned)*in_size;
    u->bz2.next_out = (char *)u->source.block;
    u->bz2.avail_out = (unsigned)*out_size;
    int rc = u->bz2.state || BZ2_bzDecompressInit(&u->bz2, 0, 0) == BZ_OK ? BZ2_bzDecompress(&u->bz2) : BZ_MEM_ERROR;
    *in_size -= u->bz2.avail_in;
    *out_size -= u->bz2.avail_out;
    u->at_boundary = rc == BZ_STREAM_END;
    return rc < 0 ? "bad bz2 data" : NULL;
}

static const char *step_lz4(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size)
{
    size_t rc = u->lz4 ? 0 : LZ4F_createDecompressionContext(&u->lz4, LZ4F_VERSION);
    if (!LZ4F_isError(rc))
        rc = LZ4F_decompress(u->lz4, u->source.block, out_size, in, in_size, NULL);
    u->at_boundary = rc == 0;
    return LZ4F_isError(rc) ? LZ4F_getErrorName(rc) : NULL;
}

static const char *step_zstd(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size)
{
    if (!u->zstd && !(u->zstd = ZSTD_createDCtx()))
        return "out of memory";
    ZSTD_inBuffer input = {in, *in_size, 0};
    ZSTD_outBuffer output = {u->source.block, *out_size, 0};
    size_t rc = ZSTD_decompressStream(u->zstd, &output, &input);
    *in_size = input.pos;
    *out_size = output.pos;
    u->at_boundary = rc == 0;
    return ZSTD_isError(rc) ? ZSTD_getErrorName(rc) : NULL;
}

/* Files that were joined are several members in a row. */
static const char *step_gzip(struct unpacker *u, uint8_t *in, size_t *in_size, size_t *out_size)
{
    if (!u->gzip.state && inflateInit2(&u->gzip, MAX_WBITS + 16) != Z_OK)
        return "out of memory";
    if (u->at_boundary)
        inflateReset(&u->gzip);
    u->gzip.next_in = in;
    u->gzip.avail_in = (unsigned)*in_size;
    u->gzip.next_out = u->source.block;
    u->gzip.avail_out = (unsigned)*out_size;
    int rc = inflate(&u->gzip, Z_NO_FLUSH);
    *in_size -= u->gzip.avail_in;
    *out_size -= u->gzip.avail_out;
    u->at_boundary = rc == Z_STREAM_END;
    return rc == Z_OK || rc == Z_STREAM_END || rc == Z_BUF_ERROR ? NULL : "bad gzip data";
}

static int refill(struct source *source, struct mfl_err *err)
{
    static step_fn *const steps[] = {[CODEC_NONE] = step_none,
                                     [CODEC_BZ2] = step_bz2,
                                     [CODEC_LZ4] = step_lz4,
                                     [CODEC_ZSTD] = step_zstd,
                                     [CODEC_GZIP] = step_gzip};
    struct unpacker *u = (struct unpacker *)source;
    for (;;) {
        int ready = u->packed_left ? source_ready(u->parent, err) : 0;
        if (ready < 0)
            return ready;
        if (ready == 0 && u->at_boundary)
            break;
        size_t taken = MFL_MIN((size_t)ready, u->packed_left), given = SOURCE_BLOCK_SIZE;
        const char *fault = steps[u->codec](u, u->parent->block + u->parent->at, &taken, &given);
        if (fault)
            return mfl_fail(err, -EBADMSG, "cannot unpack %s: %s", source->is_chunk ? "a chunk" : "it", fault);
        u->parent->at += taken;
        u->packed_left -= taken;
        if (u->wanted_crc)
            u->crc = (uint32_t)crc32_z(u->crc, source->block, given);
        if (given > 0)
            return (int)given;
        if (taken == 0 && !u->at_boundary)
            return u->packed_left ? -ENODATA : mfl_fail(err, -EBADMSG, "a chunk's packed data is incomplete");
    }
    if (u->packed_left && !u->to_end)
        return -ENODATA;
    return u->crc == u->wanted_crc ? 0 : mfl_fail(err, -EBADMSG, "a chunk has the wrong CRC");
}

static void release(struct source *source)
{
    struct unpacker *u = (struct unpacker *)source;
    inflateEnd(&u->gzip);
    BZ2_bzDecompressEnd(&u->bz2);
    LZ4F_freeDecompressionContext(u->lz4);
    ZSTD_freeDCtx(u->zstd);
}

struct source *source_unpack(struct source *parent, enum codec codec, uint64_t packed_size, uint32_t crc)
{
    struct unpacker *u = mfl_alloc(1, sizeof *u);
    u->source.refill = refill;
    u->source.release = release;
    u->to_end = packed_size == SOURCE_TO_END;
    u->source.is_chunk = !u->to_end;
    u->parent = parent;
    u->codec = codec;
    u->packed_left = packed_size;
    u->wanted_crc = crc;
    u->at_boundary = packed_size == 0;
    return &u->source;
}
