/* BLAKE2b-256, which names tiles and seals records. `b2sum -l 256` gives the same. */
#pragma once

#include <sodium.h>
#include <stdbool.h>
#include <string.h>

#include "maps/store/store.h"

struct mfl_digest {
    uint8_t bytes[32];
};

static inline struct mfl_digest mfl_digest_of(const void *data, size_t size)
{
    struct mfl_digest digest;
    crypto_generichash_blake2b(digest.bytes, sizeof digest.bytes, data, size, NULL, 0);
    return digest;
}

static inline bool mfl_digest_matches(const struct mfl_digest *digest, const void *data, size_t size)
{
    return memcmp(mfl_digest_of(data, size).bytes, digest->bytes, sizeof digest->bytes) == 0;
}

static inline int mfl_digest_compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct mfl_digest));
}

static inline char *mfl_digest_hex(const struct mfl_digest *digest, char out[MFL_CHECKSUM_SIZE])
{
    return sodium_bin2hex(out, MFL_CHECKSUM_SIZE, digest->bytes, sizeof digest->bytes);
}
