#include "proto/wire/checksum.h"

#include <sodium.h>
#include <string.h>
#include <unistd.h>

int mfl_file_sha256(int fd, char hex[MFL_SHA256_HEX_SIZE], struct mfl_err *err)
{
    crypto_hash_sha256_state state;
    unsigned char block[16384], digest[crypto_hash_sha256_BYTES];
    crypto_hash_sha256_init(&state);
    ssize_t size;
    for (off_t offset = 0; (size = pread(fd, block, sizeof block, offset)) > 0; offset += size)
        crypto_hash_sha256_update(&state, block, (size_t)size);
    if (size < 0)
        return mfl_fail(err, -EIO, "cannot read the file to check it: %s", strerror(errno));
    crypto_hash_sha256_final(&state, digest);
    sodium_bin2hex(hex, MFL_SHA256_HEX_SIZE, digest, sizeof digest);
    return 0;
}
