/* The programs that the demo starts. None outlives it, however it ends. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "proto/base/error.h"

struct demo_child {
    pid_t pid; /* 0 when none is running. */
    int wait_status;
};

/* Shows the command and starts it. argv[0] is mflctl or mfld, which is looked for beside this program first.
 * Its output goes to the file log_path, or with NULL to stderr. */
int demo_child_start(struct demo_child *child, const char *const *argv, const char *log_path, struct mfl_err *err);
bool demo_child_runs(struct demo_child *child);
/* Harmless if it has ended or never started. */
void demo_child_stop(struct demo_child *child);
/* Waits for it to succeed. Once mfl_interrupted() holds, stops it and fails. */
int demo_child_finish(struct demo_child *child, struct mfl_err *err);
/* Starts and finishes it. */
int demo_child_run(const char *const *argv, struct mfl_err *err);
