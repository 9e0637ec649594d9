/* The list of keys that a server admits. */
#include "proto/wire/keys.h"

#include <string.h>
#include <strings.h>

#include "proto/file/lines.h"

static const char *const role_names[] = {
    [MFL_ROLE_NONE] = "none", [MFL_ROLE_READ_ONLY] = "read-only", [MFL_ROLE_OPERATOR] = "operator"};

const char *mfl_role_name(enum mfl_role role)
{
    return role_names[role];
}

/* Returns 1 for a line with a key and 0 for one without. */
static int parse_line(char *line, struct mfl_key *key, struct mfl_grant *grant, struct mfl_err *err)
{
    static const char blanks[] = " \t";
    char *rest;
    const char *role = strtok_r(line, blanks, &rest);
    if (!role || *role == '#')
        return 0;
    if (strcasecmp(role, role_names[MFL_ROLE_OPERATOR]) == 0)
        grant->role = MFL_ROLE_OPERATOR;
    else if (strcasecmp(role, role_names[MFL_ROLE_READ_ONLY]) == 0)
        grant->role = MFL_ROLE_READ_ONLY;
    else
        return mfl_fail(err, -EINVAL, "a line must start with operator or read-only, not '%s'", role);

    const char *z85 = strtok_r(NULL, blanks, &rest);
    if (!z85 || !mfl_key_parse(z85, key))
        return mfl_fail(err, -EINVAL, "the role must be followed by a public key of %d characters", MFL_KEY_LENGTH);
    mfl_escape(grant->name, sizeof grant->name, rest + strspn(rest, blanks));
    return 1;
}

int mfl_authorized_keys_find(const char *path, const char *key_z85, struct mfl_grant *out, struct mfl_err *err)
{
    *out = (struct mfl_grant){MFL_ROLE_NONE};
    struct mfl_lines *lines;
    int status = mfl_lines_open(path, &lines, err);
    if (status < 0)
        return status;

    struct mfl_grant found = *out;
    struct mfl_line line;
    while ((status = mfl_lines_next(lines, &line, err)) > 0) {
        struct mfl_key key;
        struct mfl_grant grant;
        if ((status = parse_line(line.text, &key, &grant, err)) < 0) {
            mfl_err_prefix(err, "%s:%zu", path, line.number);
            break;
        }
        /* A key listed twice gets the lesser role. */
        if (status > 0 && key_z85 && strcmp(key.z85, key_z85) == 0 && found.role != MFL_ROLE_READ_ONLY)
            found = grant;
    }
    mfl_lines_close(&lines);
    if (status == 0)
        *out = found;
    return status;
}
