/* Writes what an import gives: the log, the trajectory beside it, and a first rig. */
#pragma once

#include "client/mflctl/bag/import/contents.h"

/* No file is touched until all are complete. Says on stderr what each holds. */
int results_write(const struct contents *contents, struct mfl_err *err);
