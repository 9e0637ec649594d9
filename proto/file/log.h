/* Logs: a robot's frames as CSV, read and written as a stream. */
#pragma once

#include <stdio.h>

#include "proto/base/error.h"
#include "proto/frame.h"

/* What a log may hold beside the readings. An `aids` below is a set of these. */
enum mfl_log_aid {
    MFL_LOG_ODOMETRY = 1, /* odom_v, odom_w. A reader that asks for it is also given odom_vy. */
    MFL_LOG_SIDEWAYS = 2, /* odom_vy */
    MFL_LOG_GYRO = 4,
    MFL_LOG_ACCEL = 8,
    MFL_LOG_IMU = MFL_LOG_GYRO | MFL_LOG_ACCEL,
    /* For a reader that takes whatever is there: an aid that lacks a column is then left out, with a warning. */
    MFL_LOG_ALL = MFL_LOG_ODOMETRY | MFL_LOG_SIDEWAYS | MFL_LOG_IMU | 16,
};

struct mfl_log;

/* Every sensor of the rig must have its three columns. Those of aids that are not asked for are ignored. */
int mfl_log_open(const char *path, const struct mfl_rig *rig, unsigned aids, struct mfl_log **out, struct mfl_err *err);
void mfl_log_close(struct mfl_log **log); /* Clears *log; harmless if already NULL. */
/* Those that were asked for and whose columns are there. */
unsigned mfl_log_aids(const struct mfl_log *log);
bool mfl_log_has_imu(const struct mfl_log *log);
/* Warns of odometry or an IMU that was asked for and is not there. */
void mfl_log_warn_of_absent_aids(const struct mfl_log *log);
/* Returns 1 and a frame, 0 at the end, or a negative errno; a log with no frame at all is an error. Frames come in
 * the file's order, so time may repeat or step back. Readings are as the sensors gave them. */
int mfl_log_next(struct mfl_log *log, struct mfl_frame *out, struct mfl_err *err);

/* The aids that a frame carries. */
unsigned mfl_log_aids_of(const struct mfl_frame *frame);
/* Numbers are written so that they read back exactly: round them first for a smaller file. What a frame lacks is left
 * empty. Write errors stay in the stream. */
void mfl_log_write_header(FILE *stream, const struct mfl_rig *rig, unsigned aids);
void mfl_log_write_frame(FILE *stream, const struct mfl_rig *rig, unsigned aids, const struct mfl_frame *frame);
