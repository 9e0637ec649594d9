/* Where a body was over time, and its file form: TUM rows of t x y z qx qy qz qw. */
#pragma once

#include <stdio.h>

#include "proto/base/error.h"
#include "proto/geometry.h"

struct mfl_stamped_pose {
    double t_s;
    struct transform body;
    size_t line; /* In the file that it was read from, or 0. */
};

/* All zero is empty. MFL_PUSH adds to it; call mfl_trajectory_finish afterwards. */
struct mfl_trajectory {
    struct mfl_stamped_pose *items; /* In rising order of time. */
    size_t count, capacity;
    double pause_s; /* A longer step between two poses is a pause. */
};

/* Gives at least one pose, with unit quaternions. */
int mfl_trajectory_read(const char *path, struct mfl_trajectory *out, struct mfl_err *err);
/* Sorts the poses, keeps one per instant, and sets pause_s from their usual rate. */
void mfl_trajectory_finish(struct mfl_trajectory *trajectory);
void mfl_trajectory_free(struct mfl_trajectory *trajectory);
/* False before the first pose, after the last, and within a pause. */
bool mfl_trajectory_at(const struct mfl_trajectory *trajectory, double t_s, struct transform *out);
/* The trajectory that goes with a log: LOG.csv gives LOG.tum. Release with free(). */
char *mfl_trajectory_path_for(const char *log_path);

/* One row; the file needs no header. Write errors stay in the stream. */
void mfl_trajectory_write_row(FILE *stream, double t_s, struct transform body);
void mfl_trajectory_write_cells(FILE *stream, char separator, double t_s, struct transform body);
