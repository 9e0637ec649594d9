#include "proto/wire/checksum.h"

#include <string.h>
#include <unistd.h>

void mfl_checksum_start(struct mfl_checksum *checksum)
{
    crypto_hash_sha256_init(&checksum->state);
}

void mfl_checksum_add(struct mfl_checksum *checksum, const void *data, size_t size)
{
    crypto_hash_sha256_update(&checksum->state, data, size);
}

void mfl_checksum_finish(struct mfl_checksum *checksum, char hex[MFL_SHA256_HEX_SIZE])
{
    unsigned char digest[crypto_hash_sha256_BYTES];
    crypto_hash_sha256_final(&checksum->state, digest);
    sodium_bin2hex(hex, MFL_SHA256_HEX_SIZE, digest, sizeof digest);
}

int mfl_file_sha256(int fd, char hex[MFL_SHA256_HEX_SIZE], struct mfl_err *err)
{
    struct mfl_checksum checksum;
    unsigned char block[16384];
    mfl_checksum_start(&checksum);
    ssize_t size;
    for (off_t offset = 0; (size = pread(fd, block, sizeof block, offset)) > 0; offset += size)
        mfl_checksum_add(&checksum, block, (size_t)size);
    if (size < 0)
        return mfl_fail(err, -EIO, "cannot read the file to check it: %s", strerror(errno));
    mfl_checksum_finish(&checksum, hex);
    return 0;
}
