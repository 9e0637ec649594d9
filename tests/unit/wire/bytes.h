#pragma once

#include "proto/wire/topic.h"

/* A string literal, NULs and all. */
#define BYTES(literal) ((struct mfl_bytes){literal, sizeof(literal) - 1})
