/* The view from above: axes in metres, a layer's colours, and the bar that explains them. */
#pragma once

#include "maps/draw/layer.h"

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
