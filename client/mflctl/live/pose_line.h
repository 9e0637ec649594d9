/* Poses and events as lines for a person, in 80 columns or the width of a wider terminal. */
#pragma once

#include "proto/wire/bus.h"

/* Leaves out what matters least until it fits. */
void show_pose_line(const char *robot, const struct mfl_pose_message *message);
/* Wraps the text, which may come from anyone. */
void show_event_lines(const char *robot, const char *text);
