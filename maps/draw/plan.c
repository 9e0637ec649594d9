/* A plan's axes, colours and tracks. */
#include "maps/draw/picture.h"

#include <stdio.h>

#include "proto/base/memory.h"

double mfl_plan_room_left(struct mfl_range y_m)
{
    return 50 + 7 * fmax(2, ceil(log10(fmax(fabs(y_m.low), fabs(y_m.high)) + 1)));
}

static struct mfl_range with_span(struct mfl_range range, double span)
{
    double middle = range.low / 2 + range.high / 2;
    return (struct mfl_range){middle - span / 2, middle + span / 2};
}

void mfl_plan_pad(struct mfl_range *x_m, struct mfl_range *y_m)
{
    double margins_m = fmax(1, 0.04 * fmax(mfl_range_span(*x_m), mfl_range_span(*y_m)));
    *x_m = with_span(*x_m, mfl_range_span(*x_m) + margins_m);
    *y_m = with_span(*y_m, mfl_range_span(*y_m) + margins_m);
}

struct mfl_axes mfl_plan_axes(cairo_t *canvas, struct mfl_rect area, struct mfl_range x_m, struct mfl_range y_m)
{
    double m_per_point = fmax(mfl_range_span(x_m) / area.width, mfl_range_span(y_m) / area.height);
    return (struct mfl_axes){canvas, area, with_span(x_m, m_per_point * area.width),
                             with_span(y_m, m_per_point * area.height)};
}

struct mfl_raster mfl_plan_sample(const struct mfl_axes *axes, const struct mfl_layer *layer)
{
    double width_px = axes->area.width, unused = 0;
    cairo_user_to_device_distance(axes->canvas, &width_px, &unused);
    return mfl_layer_sample(layer, axes->x, axes->y, (int)fmax(width_px, 16));
}

/* Cairo wants colours multiplied by their opacity. */
static uint32_t pixel_for(const struct mfl_raster *raster, struct mfl_spot spot)
{
    if (isnan(spot.value))
        return 0;
    uint32_t pixel = 0, opaque = 0xff000000 | mfl_palette_colour(raster->palette, (spot.value - raster->scale.low) /
                                                                                      mfl_range_span(raster->scale));
    for (int shift = 0; shift < 32; shift += 8)
        pixel |= (uint32_t)((opaque >> shift & 255) * (double)spot.opacity + 0.5) << shift;
    return pixel;
}

static void paint_raster(const struct mfl_axes *axes, const struct mfl_raster *raster)
{
    cairo_surface_t *image = cairo_image_surface_create(CAIRO_FORMAT_ARGB32, raster->columns, raster->rows);
    uint32_t *pixels = (uint32_t *)cairo_image_surface_get_data(image); /* Rows of these need no padding. */
    for (size_t i = 0; pixels && i < (size_t)raster->columns * raster->rows; i++)
        pixels[i] = pixel_for(raster, raster->spots[i]);
    cairo_surface_mark_dirty(image);
    mfl_axes_clip(axes);
    cairo_translate(axes->canvas, axes->area.x, axes->area.y);
    cairo_scale(axes->canvas, axes->area.width / raster->columns, axes->area.height / raster->rows);
    cairo_set_source_surface(axes->canvas, image, 0, 0);
    cairo_pattern_set_extend(cairo_get_source(axes->canvas), CAIRO_EXTEND_PAD);
    cairo_paint(axes->canvas);
    cairo_restore(axes->canvas);
    cairo_surface_destroy(image);
}

static void draw_colour_bar(const struct mfl_axes *plan, const struct mfl_raster *raster, enum mfl_layer_kind kind)
{
    enum { STEPS = 256 };
    struct mfl_spot spots[STEPS];
    for (int i = 0; i < STEPS; i++)
        spots[i] =
            (struct mfl_spot){(float)(raster->scale.high - (i + 0.5) / STEPS * mfl_range_span(raster->scale)), 1};
    struct mfl_rect area = {plan->area.x + plan->area.width + 12, plan->area.y, 12, plan->area.height};
    struct mfl_axes bar = {plan->canvas, area, {0, 1}, raster->scale};
    paint_raster(&bar, &(struct mfl_raster){1, STEPS, spots, .palette = raster->palette, .scale = raster->scale});

    char label[64];
    snprintf(label, sizeof label, "%s (%s)", mfl_layer_names(kind)->title, mfl_layer_names(kind)->unit);
    mfl_axes_draw_scale(&bar, MFL_RIGHT, label);
}

void mfl_plan_draw(const struct mfl_axes *axes, const struct mfl_raster *raster, enum mfl_layer_kind kind)
{
    mfl_axes_draw_panel(axes);
    if (raster && raster->known > 0) {
        paint_raster(axes, raster);
        draw_colour_bar(axes, raster, kind);
    }
    mfl_axes_draw_scale(axes, MFL_LEFT, "y (m)");
    mfl_axes_draw_scale(axes, MFL_BOTTOM, "x (m)");
}

/* ---- Tracks */

#define JUMP_M 0.5 /* A shorter step is always drawn. */
#define FASTEST_MPS 10.0
#define PAUSE_STEPS 4

void mfl_track_extend(struct mfl_track *track, double t_s, struct vec3 point_m)
{
    double step_s = track->count > 0 ? t_s - track->last_t_s : INFINITY;
    double step_m = track->count > 0 ? vec3_distance(point_m, track->items[track->count - 1]) : 0;
    if (step_m > JUMP_M && (step_m > FASTEST_MPS * step_s || step_s > PAUSE_STEPS * track->last_step_s))
        *MFL_PUSH(track) = (struct vec3){NAN, NAN, NAN};
    *MFL_PUSH(track) = point_m;
    track->last_t_s = t_s;
    track->last_step_s = step_s;
}

void mfl_track_draw(const struct mfl_track *track, const struct mfl_axes *plan, const struct mfl_storey *storey,
                    struct mfl_pen pen)
{
    struct mfl_xy *points = mfl_alloc(track->count, sizeof *points);
    for (size_t i = 0; i < track->count; i++) {
        struct vec3 at_m = track->items[i];
        points[i] = (struct mfl_xy){!storey || mfl_storey_holds(storey, at_m.z) ? at_m.x : NAN, at_m.y};
    }
    mfl_axes_draw_line(plan, points, track->count, pen);
    free(points);
}
