/* A floor plan in the format of nav2's map server: a YAML file that names and places an image. */
#pragma once

#include <stdint.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"

/* Never changes once read, so threads may share it. */
struct floor_plan {
    char map[MFL_NAME_SIZE]; /* That it lies under; empty for any. */
    int storey;              /* From 1; 0 for any. */
    int columns, rows;
    uint8_t *cells; /* enum floor_cell, row by row from the top. */
    double resolution_m;
    double x_m, y_m, cos_yaw, sin_yaw; /* Of the image's lower left corner. */
};

/* Rising, so that the highest of many is the one to show. */
enum floor_cell { FLOOR_UNKNOWN, FLOOR_FREE, FLOOR_OCCUPIED };

/* All zero is empty. */
typedef MFL_ARRAY(struct floor_plan) floor_plan_list;

/* Reads the plan that an option names, as [MAP[:STOREY]=]FILE. */
int floor_plans_add(floor_plan_list *plans, const char *option, struct mfl_err *err);
void floor_plans_free(floor_plan_list *plans); /* Also after a failure. */
/* Of those that fit, the one that names the most; or NULL. */
const struct floor_plan *floor_plans_find(const floor_plan_list *plans, const char *map, int storey);

/* What lies within a square of this side about a place, so that walls still show from afar. */
enum floor_cell floor_plan_at(const struct floor_plan *plan, double x_m, double y_m, double side_m);
