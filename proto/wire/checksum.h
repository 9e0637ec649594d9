/* The checksum that guards a map on its way between machines: SHA-256, in lower-case hex. */
#pragma once

#include <sodium.h>

#include "proto/base/error.h"

#define MFL_SHA256_HEX_SIZE 65

struct mfl_checksum {
    crypto_hash_sha256_state state;
};

void mfl_checksum_start(struct mfl_checksum *checksum);
void mfl_checksum_add(struct mfl_checksum *checksum, const void *data, size_t size);
void mfl_checksum_finish(struct mfl_checksum *checksum, char hex[MFL_SHA256_HEX_SIZE]);

/* Of a whole file. The descriptor's offset stays where it is. */
int mfl_file_sha256(int fd, char hex[MFL_SHA256_HEX_SIZE], struct mfl_err *err);
