/* The checksum that guards a map on its way between machines. */
#pragma once

#include "proto/base/error.h"

#define MFL_SHA256_HEX_SIZE 65

/* SHA-256 of a whole file, in lower-case hex. The descriptor's offset stays where it is. */
int mfl_file_sha256(int fd, char hex[MFL_SHA256_HEX_SIZE], struct mfl_err *err);
