/* CURVE keys, in ZeroMQ's certificate files, and the list of those that a server admits. */
#pragma once

#include "proto/base/text.h"

#define MFL_KEY_LENGTH 40

struct mfl_key {
    char z85[MFL_KEY_LENGTH + 1];
};

struct mfl_key_pair {
    struct mfl_key public, secret;
};

enum mfl_role { MFL_ROLE_NONE, MFL_ROLE_READ_ONLY, MFL_ROLE_OPERATOR };

struct mfl_grant {
    enum mfl_role role;
    char name[MFL_NAME_SIZE]; /* What the list calls the key; may be empty. */
};

/* From its 40 characters of Z85. */
bool mfl_key_parse(const char *text, struct mfl_key *out);
/* Writes a new pair, and never over an existing file. Not for threaded programs: CZMQ changes the umask. */
int mfl_key_pair_create(const char *secret_path, const char *public_path, struct mfl_key *public, struct mfl_err *err);
int mfl_key_pair_load(const char *secret_path, struct mfl_key_pair *out, struct mfl_err *err);
/* From a certificate file, or from the key's own 40 characters. */
int mfl_public_key_load(const char *path_or_key, struct mfl_key *out, struct mfl_err *err);

const char *mfl_role_name(enum mfl_role role);
/* The list has a line "operator|read-only KEY [NAME]" per key, and # comments. It is read afresh on each call, so
 * deleting a line revokes that key at once. An unlisted key succeeds with MFL_ROLE_NONE, and that is also the role
 * after a failure: a faulty list admits nobody. With no key, this only checks the list. */
int mfl_authorized_keys_find(const char *path, const char *key_z85, struct mfl_grant *out, struct mfl_err *err);
