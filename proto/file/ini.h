/* INI files, such as rigs and the daemon's configuration. */
#pragma once

#include <stddef.h>

#include "proto/base/error.h"

#define MFL_MAX_INI_BYTES (1 << 20)
#define MFL_MAX_INI_LINE_BYTES 4096

/* Under "[Sensor m0]", "Position = '1 2 3' ; note" gives "sensor", "m0", "position" and "1 2 3". */
struct mfl_ini_entry {
    const char *section; /* The heading's first word, in lower case. */
    const char *name;    /* The rest of the heading as written, or "". */
    const char *key;     /* In lower case; NULL for the heading itself, which comes first. */
    const char *value;   /* Without blanks or quotes around it, or a comment after it; NULL for the heading. */
    const char *comment; /* What follows the value on its line, or "". */
    size_t line;
};

/* The entry lasts for the call. On failure, write only the cause into err: the reader adds "PATH:LINE: ". */
typedef int mfl_ini_fn(void *context, const struct mfl_ini_entry *entry, struct mfl_err *err);

/* Visits headings and keys in order, and stops at the first failure. The reader itself refuses bad syntax, a key
 * outside any section, and a section or key that is given twice. */
int mfl_ini_read(const char *path, mfl_ini_fn *visit, void *context, struct mfl_err *err);

/* A value as exactly `count` finite numbers, with decimal points or decimal commas. The error holds only the cause. */
int mfl_ini_numbers(const struct mfl_ini_entry *entry, double *out, size_t count, struct mfl_err *err);
/* Fails with "unknown key 'KEY' in [SECTION]", and suggests the nearest of `known`, which ends with NULL. */
int mfl_ini_unknown_key(const struct mfl_ini_entry *entry, const char *const *known, struct mfl_err *err);
