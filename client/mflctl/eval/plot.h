/* The picture of a run: truth and estimate over the map, error against what was claimed, states and speed. */
#pragma once

#include "client/mflctl/eval/evaluation.h"
#include "maps/field/map.h"

/* Writes a PNG. map may be NULL. */
int mfl_evaluation_plot(const struct mfl_evaluation *evaluation, const struct mfl_map *map, const char *title,
                        const char *png_path, struct mfl_err *err);
