/* What a build shows to a person. */
#pragma once

#include <jansson.h>

/* An mfl_progress_fn for a terminal on stderr. Each stage's bar is wiped when it is full. */
void show_progress(const char *stage, size_t done, size_t total);
/* Takes what --json would print. Leaves out the warnings. */
void print_report(const json_t *result);
