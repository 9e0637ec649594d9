/* Where a body went, as a line on a plan. */
#pragma once

#include "maps/draw/storey.h"

/* All zero is empty. Release with free(items). */
struct mfl_track {
    const char *label;
    struct vec3 *items; /* A point that is not finite breaks the line. */
    size_t count, capacity;
    double last_t_s, last_step_s;
};

/* Breaks the line at a pause or a jump, which was not driven. */
void mfl_track_extend(struct mfl_track *track, double t_s, struct vec3 point_m);
/* Draws the parts that are on a storey; all of it if that is NULL. */
void mfl_track_draw(const struct mfl_track *track, const struct mfl_axes *plan, const struct mfl_storey *storey,
                    struct mfl_pen pen);
