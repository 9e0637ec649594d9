/* Serial devices, through termios. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

bool mfl_tty_baud_known(unsigned baud);
/* Opens the device raw (8N1, no flow control) and non-blocking, with stale input dropped. Returns a descriptor that
 * the caller must close, or a negative errno: -EBUSY where another reader holds the device's lock. */
int mfl_tty_open(const char *path, unsigned baud, struct mfl_err *err);
