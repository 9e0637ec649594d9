/* Looks over the chosen topics for what drivers get wrong. */
#pragma once

#include "client/mflctl/bag/import/selection.h"

/* Warns of what the user should know, and fails on what would make the log wrong. */
int review_topics(const struct contents *contents, const struct selection *selection, struct mfl_err *err);
