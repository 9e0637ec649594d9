/* Naming a table's columns where its header does not, and finding those that say when and where a row was made. */
#pragma once

#include "client/mflctl/bag/import/request.h"
#include "proto/file/table.h"

/* By the value of --columns: a name for each in turn, or NAME=COLUMN for some, by number or by heading. */
int columns_name_as_given(struct mfl_headings *headings, const char *given, struct mfl_err *err);
/* By their number, for the few layouts that have no header. Warns of a guess, and fails where that would be rash. */
int columns_name_by_shape(struct mfl_headings *headings, const char *path, bool for_poses, struct mfl_err *err);

/* Each may be MFL_NO_CELL. */
struct context_cells {
    size_t time, nanoseconds, frame, child;
};

/* Gives the time the unit that its name implies. */
struct context_cells columns_find_context(struct mfl_headings *headings, bool use_receipt_time);
