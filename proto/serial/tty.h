/* A serial line: how its board talks, as a configuration file gives it, and opening it. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

/* How a board talks on its serial port, as a configuration file gives it. */

enum mfl_framing { MFL_FRAMING_BINARY, MFL_FRAMING_TEXT };

/* A plain value: copy it freely. */
struct mfl_serial_settings {
    unsigned baud;
    enum mfl_framing framing;
    char columns[2048]; /* What a text line holds (see framing.h); empty for x, y, z of each sensor in turn. */
};

struct mfl_serial_settings mfl_serial_settings_default(void);
/* Sets "serial_baud", "serial_framing" or "serial_columns". Fails with -ENOENT for any other key, -EINVAL for a bad
 * value. The names in the columns are checked later, against the rig, by mfl_serial_check. */
int mfl_serial_settings_set(struct mfl_serial_settings *settings, const char *key, const char *value,
                            struct mfl_err *err);
bool mfl_serial_settings_equal(const struct mfl_serial_settings *a, const struct mfl_serial_settings *b);

/* Opens the device for this process alone, raw (8N1, no flow control) and non-blocking, with stale input dropped.
 * Returns a descriptor, or a negative errno: -EBUSY where another program has claimed the device. */
int mfl_tty_open(const char *path, unsigned baud, struct mfl_err *err);
void mfl_tty_close(int fd);
