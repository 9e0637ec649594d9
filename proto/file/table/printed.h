/* What boards print and serial monitors save, turned into rows of a table. */
#pragma once

#include "proto/file/table/layout.h"

/* Moves a stamp such as "14:03:00.007 -> " or "[2024-05-01 14:03:00.007] " from the text to stamp_s. */
void mfl_line_take_stamp(struct mfl_line *line);

/* If the lines are mostly like "X: 1.5 Y: 2 Z: 3 uT", returns the header that their labels make, to free; or NULL.
 * Of several kinds of line, it is that of the magnetometer, or else the commonest. */
char *mfl_labels_find(const struct mfl_head *head);
/* Leaves the values of a line with those labels, parted by tabs, and of any other line nothing that is a row. */
void mfl_line_drop_labels(struct mfl_line *line, const char *labels);
