/* What every public function does on its way in and out. */
#pragma once

#include "client/libmfl/mfl.h"
#include "proto/wire/security.h"

struct mfl_security mfl_security_of(const struct mfl_access *access);
/* Keeps a failure's text for mfl_last_error, and returns status. */
int mfl_conclude(int status, const struct mfl_err *err);
