/* Another tool's table, read as a recording whose topics are the signals in its columns. */
#pragma once

#include "client/mflctl/bag/import/contents.h"

int table_read(struct contents *contents, const char *path, struct mfl_byte_stream stream, struct mfl_err *err);
