/* The folders that the daemon writes in. */
#pragma once

#include "proto/base/error.h"

/* Makes the folder and those above it, unless they are there. */
int folder_make(const char *path, struct mfl_err *err);
/* Removes the files whose names match a shell pattern. */
void folder_sweep(const char *path, const char *pattern);
/* Fails with errno, as "cannot VERB PATH: cause". */
int file_fail(struct mfl_err *err, const char *verb, const char *path);
