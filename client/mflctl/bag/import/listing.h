/* Shows what a recording holds. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/contents.h"
#include "proto/base/cli.h"

/* A table of the topics, then tf's frames. */
void listing_print(FILE *out, const struct contents *contents);
/* The command that would import it, ready for a shell. */
void suggestion_print(FILE *out, const struct contents *contents, const struct mfl_args *args);
