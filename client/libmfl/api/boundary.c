#include "client/libmfl/api/boundary.h"

static _Thread_local struct mfl_err last_error;

const char *mfl_last_error(void)
{
    return last_error.text;
}

int mfl_conclude(int status, const struct mfl_err *err)
{
    if (status < 0)
        mfl_escape(last_error.text, sizeof last_error.text, err->text);
    return status;
}

struct mfl_security mfl_security_of(const struct mfl_access *access)
{
    if (!access)
        return (struct mfl_security){0};
    return (struct mfl_security){.secret_key = access->secret_key,
                                 .authorized_keys = access->authorized_keys,
                                 .server_key = access->server_key,
                                 .insecure = access->insecure};
}
