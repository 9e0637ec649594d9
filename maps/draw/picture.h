/* Maps and tracks, seen from above. */
#pragma once

#include "maps/draw/layer.h"

/* ---- The view from above: axes in metres, a layer's colours, and the bar that explains them. */

/* The room that a plan's scales and colour bar need around its area. */
#define MFL_PLAN_RIGHT 104.0
#define MFL_PLAN_BELOW 52.0
double mfl_plan_room_left(struct mfl_range y_m);

/* Adds a margin around what is to be seen, and makes it a metre wide at least. */
void mfl_plan_pad(struct mfl_range *x_m, struct mfl_range *y_m);
/* Widens one of the ranges so that a metre is as long one way as the other. */
struct mfl_axes mfl_plan_axes(cairo_t *canvas, struct mfl_rect area, struct mfl_range x_m, struct mfl_range y_m);
/* Samples the layer at about the size of a pixel. */
struct mfl_raster mfl_plan_sample(const struct mfl_axes *axes, const struct mfl_layer *layer);
/* raster may be NULL, for bare axes. */
void mfl_plan_draw(const struct mfl_axes *axes, const struct mfl_raster *raster, enum mfl_layer_kind kind);

/* ---- Where a body went, as a line on a plan. */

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

/* ---- The picture of one layer of a storey, with tracks on top. */

#define MFL_MOST_TRACKS 6

struct mfl_picture {
    struct mfl_layer layer;
    const char *subject, *place; /* For the heading, as in "hall@2" and "Storey 1 of 3". */
    struct mfl_range scale;      /* Empty lets the values decide. */
    int width_px;
    size_t track_count;
    struct mfl_track tracks[MFL_MOST_TRACKS];
};

/* Writes a PNG. Fails with -ENODATA where the layer has nothing to show. */
int mfl_picture_write(const struct mfl_picture *picture, const char *path, struct mfl_err *err);
