#include "proto/serial/tty.h"

#include <string.h>
#include <strings.h>

#include "proto/base/text.h"

struct mfl_serial_settings mfl_serial_settings_default(void)
{
    return (struct mfl_serial_settings){.baud = 115200, .framing = MFL_FRAMING_BINARY};
}

static int set_baud(struct mfl_serial_settings *settings, const char *value, struct mfl_err *err)
{
    double baud;
    if (!mfl_parse_number(value, &baud) || baud < 300 || baud > 1e8 || baud != (unsigned)baud)
        return mfl_fail(err, -EINVAL,
                        "serial_baud must be a whole number from 300 to 100000000, such as 115200, not '%s'", value);
    settings->baud = (unsigned)baud;
    return 0;
}

static int set_framing(struct mfl_serial_settings *settings, const char *value, struct mfl_err *err)
{
    if (strcasecmp(value, "binary") == 0)
        settings->framing = MFL_FRAMING_BINARY;
    else if (strcasecmp(value, "text") == 0)
        settings->framing = MFL_FRAMING_TEXT;
    else
        return mfl_fail(err, -EINVAL, "serial_framing must be binary or text, not '%s'", value);
    return 0;
}

static int set_columns(struct mfl_serial_settings *settings, const char *value, struct mfl_err *err)
{
    size_t size = strlen(value) + 1;
    if (size > sizeof settings->columns)
        return mfl_fail(err, -EINVAL, "serial_columns is longer than %zu bytes", sizeof settings->columns - 1);
    memcpy(settings->columns, value, size);
    return 0;
}

int mfl_serial_settings_set(struct mfl_serial_settings *settings, const char *key, const char *value,
                            struct mfl_err *err)
{
    if (strcmp(key, "serial_baud") == 0)
        return set_baud(settings, value, err);
    if (strcmp(key, "serial_framing") == 0)
        return set_framing(settings, value, err);
    if (strcmp(key, "serial_columns") == 0)
        return set_columns(settings, value, err);
    return mfl_fail(err, -ENOENT, "unknown setting '%s'", key);
}

bool mfl_serial_settings_equal(const struct mfl_serial_settings *a, const struct mfl_serial_settings *b)
{
    return a->baud == b->baud && a->framing == b->framing && strcmp(a->columns, b->columns) == 0;
}
