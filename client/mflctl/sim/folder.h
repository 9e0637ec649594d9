/* The simulator's files have the names that real recordings have, so it replaces only its own. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

/* Makes the folder if need be, and marks it as simulated. Refuses one that is not so marked and holds a survey or a
 * run, or a rig unless keeps_rig says that none will be written. */
int sim_folder_claim(const char *folder, bool keeps_rig, struct mfl_err *err);
/* Whether this path is the folder's own rig.conf. */
bool sim_folder_has_rig(const char *folder, const char *rig_path);
