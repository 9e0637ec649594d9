#include "proto/wire/keys.h"

#include <czmq.h>
#include <string.h>
#include <strings.h>

#include "proto/file/lines.h"

#define MAX_CERTIFICATE_BYTES 16384

bool mfl_key_parse(const char *text, struct mfl_key *out)
{
    static const char alphabet[] =
        "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";
    uint8_t binary[32];
    if (strlen(text) != MFL_KEY_LENGTH || strspn(text, alphabet) != MFL_KEY_LENGTH || !zmq_z85_decode(binary, text))
        return false;
    memcpy(out->z85, text, sizeof out->z85);
    return true;
}

static int create_empty(const char *path, mode_t mode, struct mfl_err *err)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode), cause = errno;
    if (fd < 0)
        return mfl_fail(err, -cause, "cannot create %s: %s", path, strerror(cause));
    close(fd);
    return 0;
}

/* CZMQ reports no failed write, so the files are read back. */
static int save_new_pair(const char *secret_path, const char *public_path, struct mfl_key *public, struct mfl_err *err)
{
    zcert_t *certificate = zcert_new();
    zcert_save_secret(certificate, secret_path);
    zcert_save_public(certificate, public_path);
    zcert_destroy(&certificate);
    struct mfl_key_pair pair;
    if (mfl_key_pair_load(secret_path, &pair, err) < 0 || mfl_public_key_load(public_path, public, err) < 0)
        return mfl_fail_within(err, -EIO, "the new keys could not be written");
    return 0;
}

int mfl_key_pair_create(const char *secret_path, const char *public_path, struct mfl_key *public, struct mfl_err *err)
{
    int status = create_empty(secret_path, 0600, err);
    if (status < 0)
        return status;
    status = create_empty(public_path, 0644, err);
    if (status == 0 && (status = save_new_pair(secret_path, public_path, public, err)) < 0)
        unlink(public_path);
    if (status < 0)
        unlink(secret_path);
    return status;
}

/* zcert_load would quietly prefer a neighbouring PATH_secret, and takes any 40 characters for a key. */
static int load_key(const char *path, const char *entry, struct mfl_key *out, struct mfl_err *err)
{
    char text[MAX_CERTIFICATE_BYTES];
    FILE *file = fopen(path, "re");
    int cause = errno;
    if (!file)
        return mfl_fail(err, -cause, "cannot read the key file %s: %s", path, strerror(cause));
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    fclose(file);

    bool found = false;
    char *rest;
    for (char *line = strtok_r(text, "\r\n", &rest); line && !found; line = strtok_r(NULL, "\r\n", &rest)) {
        char name[16], value[MFL_KEY_LENGTH + 2];
        found = sscanf(line, " %15[a-z-] = \"%41[^\"]", name, value) == 2 && strcmp(name, entry) == 0 &&
                mfl_key_parse(value, out);
    }
    explicit_bzero(text, sizeof text);
    return found ? 0
                 : mfl_fail(err, -EINVAL, "%s holds no %s; 'mflctl keygen' makes NAME.key and NAME.pub", path, entry);
}

int mfl_key_pair_load(const char *secret_path, struct mfl_key_pair *out, struct mfl_err *err)
{
    int status = load_key(secret_path, "secret-key", &out->secret, err);
    if (status == 0)
        zmq_curve_public(out->public.z85, out->secret.z85);
    return status;
}

int mfl_public_key_load(const char *path_or_key, struct mfl_key *out, struct mfl_err *err)
{
    /* A path of 40 characters can pass for a key, so a file comes first, and a key never ends like one. */
    const char *ending = strrchr(path_or_key, '.');
    bool names_file = access(path_or_key, F_OK) == 0 || (ending && strcmp(ending, ".pub") == 0);
    return !names_file && mfl_key_parse(path_or_key, out) ? 0 : load_key(path_or_key, "public-key", out, err);
}

/* The list of keys that a server admits. */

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
