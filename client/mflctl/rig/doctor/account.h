/* What the user that mfld runs as may do with a file. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "proto/base/error.h"

#define SERVICE_USER "mfld"
#define MAX_GROUPS 256

struct account {
    char name[64];
    bool is_self;    /* This process's own, so the kernel can be asked. For others only the mode bits count. */
    bool is_service; /* Runs in the unit's sandbox, with the group that the unit adds. */
    uid_t uid;
    int group_count;
    gid_t groups[MAX_GROUPS + 1];
};

/* A NULL name is this process's user. */
int account_find(const char *name, struct account *out, struct mfl_err *err);
/* Takes an absolute path, and R_OK, W_OK and X_OK. Returns NULL if the account has those rights, or else the file or
 * the folder above it that is in the way; release it with free(). What does not exist is not in the way. */
char *account_obstacle(const struct account *account, const char *path, int rights);
