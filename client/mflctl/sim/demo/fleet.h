/* The demo of the console: a small fleet that drives on until it is stopped. All files are in the working folder. */
#pragma once

#include "proto/base/error.h"

/* The command that simulates its site and drives. */
extern const char *const demo_fleet_simulation[];

/* Returns 0 once it is interrupted. listen is as for mflctl web, and speed multiplies the drives' own pace. */
int demo_fleet(const char *listen, double speed, struct mfl_err *err);
