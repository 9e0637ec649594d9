/* mflctl demo */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "proto/base/error.h"
#include "proto/file/trajectory.h"

/* ---- The programs that the demo starts. None outlives it, however it ends. */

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

/* ---- What both demos set up: a real mfld on sockets of its own. All other files are in the working folder. */

#define DEMO_MAP "demo"
#define DEMO_CONFIG "mfld.conf"

struct demo_stage {
    char sockets[32]; /* The folder of `pose`, `control` and `input`; empty until it is made. */
    struct demo_child daemon;
};

/* Starts a daemon for robots r1 onwards, which share one input. Close the stage even if it fails. */
int demo_stage_open(struct demo_stage *stage, size_t robot_count, struct mfl_err *err);
/* Fails once the demo should end: on a signal, or when the daemon or the output has gone. */
int demo_stage_check(struct demo_stage *stage, struct mfl_err *err);
void demo_stage_close(struct demo_stage *stage);

/* ---- Plays run1.csv through a real mfld on sockets of its own. All files are in the working folder. */

#define DEMO_POSES "poses.csv"

/* Shows the poses beside the truth as they come, and leaves them in DEMO_POSES. speed is that of mflctl play. */
int demo_drive(const char *speed, const struct mfl_trajectory *truth, struct mfl_err *err);

/* ---- The demo of the console: a small fleet that drives on until it is stopped. All files are in the working folder.
 */

/* The command that simulates its site and drives. */
extern const char *const demo_fleet_simulation[];

/* Returns 0 once it is interrupted. listen is as for mflctl web, and speed multiplies the drives' own pace. */
int demo_fleet(const char *listen, double speed, struct mfl_err *err);
