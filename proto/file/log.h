/* Logs: a robot's frames as CSV, read and written as a stream. */
#pragma once

#include <stdio.h>

#include "proto/base/error.h"
#include "proto/frame.h"

struct mfl_log;

/* Every sensor of the rig must have its three columns. Without use_odometry, odom_v and odom_w are ignored. */
int mfl_log_open(const char *path, const struct mfl_rig *rig, bool use_odometry, struct mfl_log **out,
                 struct mfl_err *err);
void mfl_log_close(struct mfl_log **log); /* Clears *log; harmless if already NULL. */
/* Whether odometry was asked for and its columns are there. */
bool mfl_log_has_odometry(const struct mfl_log *log);
/* Returns 1 and a frame, 0 at the end, or a negative errno; a log with no frame at all is an error. Frames come in
 * the file's order, so time may repeat or step back. Readings are as the sensors gave them. */
int mfl_log_next(struct mfl_log *log, struct mfl_frame *out, struct mfl_err *err);

/* Numbers are written so that they read back exactly: round them first for a smaller file. Write errors stay in
 * the stream. */
void mfl_log_write_header(FILE *stream, const struct mfl_rig *rig, bool with_odometry);
void mfl_log_write_frame(FILE *stream, const struct mfl_rig *rig, bool with_odometry, const struct mfl_frame *frame);
