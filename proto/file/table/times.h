/* The ways in which files write time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/base/error.h"

/* An ISO 8601 date and time as seconds since 1970. With no zone it is UTC. */
bool mfl_time_from_iso(const char *text, double *t_s);

/* A time of day at the start of text, such as 14:03:00.007, as seconds since midnight. Returns its end, or NULL. */
const char *mfl_time_of_day(const char *text, double *t_s);

/* From a file's first times, finds the power of ten that makes seconds of them. Returns 0, 1 where seconds are only
 * the likeliest reading, or -EINVAL where none is; err then tells why. Overwrites the times. */
int mfl_time_find_unit(double *times, size_t count, int *shift, struct mfl_err *err);
