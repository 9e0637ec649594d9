/* The estimator's poses as a file, read and written as a stream: CSV, or TUM rows where the name ends in .tum. */
#pragma once

#include <stdio.h>

#include "proto/base/error.h"
#include "proto/pose.h"

#define MFL_POSES_EXTENSIONS ".csv .tum"

enum mfl_poses_form { MFL_POSES_CSV, MFL_POSES_TUM };

enum mfl_poses_form mfl_poses_form_of(const char *path);

/* Write errors stay in the stream. TUM has no header, and no row for a pose that has no estimate or is lost. */
void mfl_poses_write_header(FILE *stream, enum mfl_poses_form form);
void mfl_poses_write_row(FILE *stream, enum mfl_poses_form form, const struct mfl_pose *pose);

struct mfl_poses;

/* Takes either form, whatever the name. */
int mfl_poses_open(const char *path, struct mfl_poses **out, struct mfl_err *err);
void mfl_poses_close(struct mfl_poses **poses); /* Clears *poses; harmless if already NULL. */
/* Returns 1 and a pose, 0 at the end, or a negative errno. Where the file has no such columns, as with TUM, the
 * state is tracking and the velocities, variances and bound are NaN. CSV holds the covariance's diagonal and the terms
 * between x, y and yaw; the others read as 0. */
int mfl_poses_next(struct mfl_poses *poses, struct mfl_pose *out, struct mfl_err *err);
/* Where the last pose stood in the file, from 1. */
size_t mfl_poses_line(const struct mfl_poses *poses);
