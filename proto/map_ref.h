/* How commands, configuration and messages name one version of a map. */
#pragma once

#include "proto/base/text.h"

#define MFL_MAX_MAP_VERSION 999999999 /* Numbers start at 1 and are never used twice. */

struct mfl_map_ref {
    char name[MFL_NAME_SIZE];
    int version; /* 0 is the active one. */
};

/* From NAME or NAME@VERSION. */
int mfl_map_ref_parse(const char *text, struct mfl_map_ref *out, struct mfl_err *err);
/* Takes a name that has been checked. */
struct mfl_map_ref mfl_map_ref_to(const char *name, int version);
