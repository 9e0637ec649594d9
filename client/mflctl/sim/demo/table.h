/* Poses on stdout as they come: a row every few seconds, and on a terminal a last row that keeps changing. */
#pragma once

#include "proto/file/trajectory.h"
#include "proto/pose.h"

void demo_table_heading(void);
/* seq counts the poses from 1. */
void demo_table_show(const struct mfl_pose *pose, uint64_t seq, const struct mfl_trajectory *truth);
