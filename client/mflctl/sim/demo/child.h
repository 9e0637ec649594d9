/* The programs that the demo starts. None outlives it, however it ends. */
#pragma once

#include <sys/types.h>

#include "proto/base/error.h"

/* From now on SIGINT, SIGTERM, SIGHUP and SIGPIPE only make demo_check_signals fail, so that the demo can tidy up. */
void demo_catch_signals(void);
int demo_check_signals(struct mfl_err *err);
/* Ends the process as the signal would have, if one came. */
void demo_obey_signal(void);

struct demo_child {
    pid_t pid; /* 0 when none is running. */
    const char *name;
};

/* Shows the command and starts it. argv[0] is mflctl or mfld, which is looked for beside this program first.
 * Its output goes to the file log_path, or with NULL to stderr. */
int demo_child_start(struct demo_child *child, const char *const *argv, const char *log_path, struct mfl_err *err);
/* Fails if it has ended, or a signal came. */
int demo_child_check(struct demo_child *child, struct mfl_err *err);
/* Harmless if it has ended or never started. */
void demo_child_stop(struct demo_child *child);
/* Starts a command and waits for it to succeed. */
int demo_child_run(const char *const *argv, struct mfl_err *err);
