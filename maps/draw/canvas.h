/* A page to draw on with Cairo. Its units are points, whatever the number of pixels; y runs down. */
#pragma once

#include <cairo.h>
#include <stdbool.h>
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
double mfl_text_length(cairo_t *canvas, struct mfl_lettering lettering, const char *text);
/* Fills the top MFL_HEADING_HEIGHT of a page. */
void mfl_draw_heading(cairo_t *canvas, double page_width, const char *title, const char *subtitle);
