/* A page to draw on with Cairo. Its units are points, whatever the number of pixels; y runs down. */
#pragma once

#include <cairo.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "proto/base/error.h"

typedef uint32_t mfl_colour; /* 0xRRGGBB */

enum { MFL_INK = 0x1f2933, MFL_FAINT_INK = 0x616e7c, MFL_RULE = 0xdde2e7, MFL_PANEL = 0xf6f8fa, MFL_PAPER = 0xffffff };

#define MFL_PAGE_MARGIN 22.0
#define MFL_HEADING_HEIGHT 78.0

struct mfl_rect {
    double x, y, width, height;
};

struct mfl_lettering {
    double size;
    mfl_colour colour;
    double align; /* The share of the text that lies before its anchor: 0 starts there, 1 ends there. */
    bool bold, upward;
};

#define MFL_LABEL(...) ((struct mfl_lettering){11, MFL_FAINT_INK, .align = __VA_ARGS__})

cairo_t *mfl_canvas_create(double width, double height, int width_px);
/* Writes a PNG, whole or not at all, and releases the canvas either way. */
int mfl_canvas_finish(cairo_t *canvas, const char *path, struct mfl_err *err);

void mfl_set_colour(cairo_t *canvas, mfl_colour colour, double opacity);
void mfl_fill_rect(cairo_t *canvas, struct mfl_rect rect, mfl_colour colour);
/* One line of any bytes, centred on y. Returns its length. */
double mfl_draw_text(cairo_t *canvas, double x, double y, struct mfl_lettering lettering, const char *text);
/* Fills the top MFL_HEADING_HEIGHT of a page. */
void mfl_draw_heading(cairo_t *canvas, double page_width, const char *title, const char *subtitle);

/* ---- Colour scales whose lightness changes steadily, so that they also read in grey and to the colour-blind. */

enum mfl_palette {
    MFL_PALETTE_DEPTH,  /* Dark blue through green to yellow: for the field. */
    MFL_PALETTE_HEAT,   /* Pale through orange to dark purple: for what had better be small. */
    MFL_PALETTE_SIGNED, /* Blue through white to red. */
};

/* share is clamped to [0, 1]. */
mfl_colour mfl_palette_colour(enum mfl_palette palette, double share);

/* ---- A part of a page that stands for two ranges of numbers: its ticks, its lines and their legend. */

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
