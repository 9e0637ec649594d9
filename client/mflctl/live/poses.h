/* Poses and events as lines for a person, in 80 columns or the width of a wider terminal. */
#pragma once

#include "proto/file/output.h"
#include "proto/file/poses.h"
#include "proto/wire/bus.h"

/* Leaves out what matters least until it fits. */
void show_pose_line(const char *robot, const struct mfl_pose_message *message);
/* Wraps the text, which may come from anyone. */
void show_event_lines(const char *robot, const char *text);

/* The -o of watch and play: poses from the bus, kept as a file. */

struct pose_file {
    struct mfl_output output;
    enum mfl_poses_form form;
    size_t count;
};

/* With no path, the other two do nothing. */
int pose_file_open(struct pose_file *file, const char *path, struct mfl_err *err);
void pose_file_add(struct pose_file *file, const struct mfl_pose *pose);
/* Takes and returns the command's status. Poses that came before a failure are kept, for they will not come again. */
int pose_file_close(struct pose_file *file, int status, struct mfl_err *err);
