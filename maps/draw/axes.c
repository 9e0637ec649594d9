#include "maps/draw/canvas.h"

#include <stdio.h>

#include "proto/geometry.h"

#define FARTHEST 1e5 /* Cairo's coordinates wrap around at eight million pixels. */
#define MOST_TICKS 40
#define TICK_TEXT_SIZE 32

void mfl_range_include(struct mfl_range *range, double value)
{
    if (isfinite(value))
        *range = (struct mfl_range){fmin(range->low, value), fmax(range->high, value)};
}

static double place_along(double start, double length, struct mfl_range range, double value)
{
    return fmin(fmax(start + length * (value - range.low) / mfl_range_span(range), -FARTHEST), FARTHEST);
}

double mfl_axes_x(const struct mfl_axes *axes, double x)
{
    return place_along(axes->area.x, axes->area.width, axes->x, x);
}

double mfl_axes_y(const struct mfl_axes *axes, double y)
{
    return place_along(axes->area.y + axes->area.height, -axes->area.height, axes->y, y);
}

void mfl_axes_clip(const struct mfl_axes *axes)
{
    cairo_save(axes->canvas);
    cairo_rectangle(axes->canvas, axes->area.x, axes->area.y, axes->area.width, axes->area.height);
    cairo_clip(axes->canvas);
}

struct ticks {
    int count;
    double places[MOST_TICKS]; /* On the page. */
    char texts[MOST_TICKS][TICK_TEXT_SIZE];
};

/* The least of 1, 2, 5, 10, 20 and so on, or of their tenths, that is at least this large. */
static double round_step(double least)
{
    double decade = pow(10, floor(log10(least))), leading = least / decade;
    return decade * (leading <= 1 ? 1 : leading <= 2 ? 2 : leading <= 5 ? 5 : 10);
}

static struct ticks ticks_on(const struct mfl_axes *axes, enum mfl_side side)
{
    bool across = side == MFL_BOTTOM;
    struct mfl_range range = across ? axes->x : axes->y;
    double digits = log10(fmax(fabs(range.low), fabs(range.high)) + 1) + fmax(0, log10(10 / mfl_range_span(range)));
    double room = across ? 24 + 9 * digits : fmin(36, axes->area.height / 5);
    double step = round_step(mfl_range_span(range) * room / (across ? axes->area.width : axes->area.height));
    int decimals = (int)fmin(fmax(ceil(-log10(step) - 1e-6), 0), 9);
    struct ticks ticks = {0};
    for (; ticks.count < MOST_TICKS; ticks.count++) {
        double value = (ceil(range.low / step - 1e-6) + ticks.count) * step;
        if (!(value <= range.high + 1e-6 * step))
            break;
        ticks.places[ticks.count] = across ? mfl_axes_x(axes, value) : mfl_axes_y(axes, value);
        snprintf(ticks.texts[ticks.count], TICK_TEXT_SIZE, "%s%.*f", value < 0 ? "−" : "", decimals, fabs(value));
    }
    return ticks;
}

static void draw_rule(cairo_t *canvas, double x, double y, double dx, double dy, mfl_colour colour)
{
    mfl_set_colour(canvas, colour, 1);
    cairo_set_line_width(canvas, 0.7);
    cairo_move_to(canvas, x, y);
    cairo_rel_line_to(canvas, dx, dy);
    cairo_stroke(canvas);
}

void mfl_axes_draw_panel(const struct mfl_axes *axes)
{
    struct mfl_rect area = axes->area;
    mfl_fill_rect(axes->canvas, area, MFL_PANEL);
    struct ticks columns = ticks_on(axes, MFL_BOTTOM), rows = ticks_on(axes, MFL_LEFT);
    for (int i = 0; i < columns.count; i++)
        draw_rule(axes->canvas, columns.places[i], area.y, 0, area.height, MFL_RULE);
    for (int i = 0; i < rows.count; i++)
        draw_rule(axes->canvas, area.x, rows.places[i], area.width, 0, MFL_RULE);
}

static void draw_bottom_scale(const struct mfl_axes *axes, const struct ticks *ticks, const char *label)
{
    double y = axes->area.y + axes->area.height;
    for (int i = 0; i < ticks->count; i++) {
        draw_rule(axes->canvas, ticks->places[i], y, 0, 4, MFL_FAINT_INK);
        mfl_draw_text(axes->canvas, ticks->places[i], y + 13, MFL_LABEL(0.5), ticks->texts[i]);
    }
    if (label)
        mfl_draw_text(axes->canvas, axes->area.x + axes->area.width / 2, y + 31, MFL_LABEL(0.5), label);
}

void mfl_axes_draw_scale(const struct mfl_axes *axes, enum mfl_side side, const char *label)
{
    struct ticks ticks = ticks_on(axes, side);
    if (side == MFL_BOTTOM) {
        draw_bottom_scale(axes, &ticks, label);
        return;
    }
    bool left = side == MFL_LEFT;
    double x = axes->area.x + (left ? 0 : axes->area.width), outward = left ? -1 : 1, longest = 0;
    for (int i = 0; i < ticks.count; i++) {
        draw_rule(axes->canvas, x, ticks.places[i], 4 * outward, 0, MFL_FAINT_INK);
        longest = fmax(longest,
                       mfl_draw_text(axes->canvas, x + 7 * outward, ticks.places[i], MFL_LABEL(left), ticks.texts[i]));
    }
    if (label)
        mfl_draw_text(axes->canvas, x + (longest + 19) * outward, axes->area.y + axes->area.height / 2,
                      MFL_LABEL(0.5, .upward = true), label);
}

/* Leaves out steps too short to see, and strokes in pieces, since a path's cost grows faster than its length. */
static void stroke_points(const struct mfl_axes *axes, const struct mfl_xy *points, size_t count)
{
    cairo_t *canvas = axes->canvas;
    struct mfl_xy last = {NAN, NAN};
    for (size_t i = 0, drawn = 0; i < count; i++) {
        if (!isfinite(points[i].x + points[i].y)) {
            last.x = NAN;
            continue;
        }
        struct mfl_xy at = {mfl_axes_x(axes, points[i].x), mfl_axes_y(axes, points[i].y)};
        if (square(at.x - last.x) + square(at.y - last.y) < square(0.4))
            continue;
        if (isnan(last.x))
            cairo_move_to(canvas, at.x, at.y);
        cairo_line_to(canvas, at.x, at.y);
        if (++drawn % 256 == 0) {
            cairo_stroke(canvas);
            cairo_move_to(canvas, at.x, at.y);
        }
        last = at;
    }
    cairo_stroke(canvas);
}

void mfl_axes_draw_line(const struct mfl_axes *axes, const struct mfl_xy *points, size_t count, struct mfl_pen pen)
{
    mfl_axes_clip(axes);
    cairo_set_line_cap(axes->canvas, CAIRO_LINE_CAP_ROUND);
    if (pen.cased) {
        mfl_set_colour(axes->canvas, pen.colour == MFL_PAPER ? MFL_INK : MFL_PAPER, 1);
        cairo_set_line_width(axes->canvas, pen.width + 1.3);
        stroke_points(axes, points, count);
    }
    mfl_set_colour(axes->canvas, pen.colour, 1);
    cairo_set_line_width(axes->canvas, pen.width);
    stroke_points(axes, points, count);
    cairo_restore(axes->canvas);
}

void mfl_axes_draw_dot(const struct mfl_axes *axes, struct mfl_xy point, mfl_colour colour)
{
    mfl_axes_draw_line(axes, &point, 1, (struct mfl_pen){colour, 9, true});
}

double mfl_draw_key(cairo_t *canvas, double x, double y, struct mfl_pen pen, const char *label)
{
    /* A broad pen stands for an area or a dot, and gets a shorter stroke. */
    double width = pen.width < 8 ? 22 : pen.width + 2, inset = pen.width / 2 + 1;
    struct mfl_axes swatch = {canvas, {x, y - 10, width, 20}, {0, width}, {-1, 1}};
    mfl_axes_draw_line(&swatch, (struct mfl_xy[]){{inset, 0}, {width - inset, 0}}, 2, pen);
    return x + width + 19 + mfl_draw_text(canvas, x + width + 5, y, MFL_LABEL(0), label);
}
