/* Streams the drive in the working folder through the daemon, showing the poses as they come. */
#pragma once

#include "client/mflctl/eval/evaluation.h"
#include "client/mflctl/sim/demo/daemon.h"

/* speed is in seconds of the drive per second. Writes poses.csv, and adds each pose to the evaluation. */
int demo_drive(struct demo_daemon *daemon, double speed, struct mfl_evaluation *evaluation, struct mfl_err *err);
