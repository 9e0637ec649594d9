/* Serial devices. */
#pragma once

#include "proto/base/error.h"

/* Opens the device for this process alone, raw (8N1, no flow control) and non-blocking, with stale input dropped.
 * Returns a descriptor, or a negative errno: -EBUSY where another program has claimed the device. */
int mfl_tty_open(const char *path, unsigned baud, struct mfl_err *err);
void mfl_tty_close(int fd);
