/* A part of a page that stands for two ranges of numbers: its ticks, its lines and their legend. */
#pragma once

#include <math.h>
#include <stddef.h>

#include "maps/draw/canvas.h"

/* Empty while low > high. */
struct mfl_range {
    double low, high;
};

#define MFL_EMPTY_RANGE ((struct mfl_range){INFINITY, -INFINITY})

/* Widens a range to hold a value, unless that is not finite. */
void mfl_range_include(struct mfl_range *range, double value);

static inline double mfl_range_span(struct mfl_range range)
{
    return range.high - range.low;
}

struct mfl_axes {
    cairo_t *canvas;
    struct mfl_rect area; /* Ticks and labels lie outside it. */
    struct mfl_range x, y;
};

double mfl_axes_x(const struct mfl_axes *axes, double x);
double mfl_axes_y(const struct mfl_axes *axes, double y);
/* Until cairo_restore. */
void mfl_axes_clip(const struct mfl_axes *axes);

enum mfl_side { MFL_LEFT, MFL_RIGHT, MFL_BOTTOM };

/* The background and its grid, which go under the data. */
void mfl_axes_draw_panel(const struct mfl_axes *axes);
/* Round numbers along one side, and beyond them a label, which may be NULL. */
void mfl_axes_draw_scale(const struct mfl_axes *axes, enum mfl_side side, const char *label);

struct mfl_pen {
    mfl_colour colour;
    double width;
    bool cased; /* Edged with a contrasting colour, so that it shows on any ground. */
};

/* A point that is not finite breaks the line. */
struct mfl_xy {
    double x, y;
};

void mfl_axes_draw_line(const struct mfl_axes *axes, const struct mfl_xy *points, size_t count, struct mfl_pen pen);
void mfl_axes_draw_dot(const struct mfl_axes *axes, struct mfl_xy point, mfl_colour colour);

/* One entry of a legend, starting at x. Returns where the next one starts. */
double mfl_draw_key(cairo_t *canvas, double x, double y, struct mfl_pen pen, const char *label);
