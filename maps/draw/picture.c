#include "maps/draw/picture.h"

#include "proto/base/memory.h"

#define PAGE_WIDTH 1000.0
#define KEY_HEIGHT 20.0

static const mfl_colour track_colours[MFL_MOST_TRACKS] = {0xe8431f, MFL_INK, 0xd926b5, 0x1d6ff2, 0x0b8a3c, 0xe0a000};

/* Their legend takes a row for every three, under the plan. */
static void draw_tracks(const struct mfl_axes *plan, const struct mfl_picture *picture, enum mfl_palette under)
{
    size_t first_colour = under == MFL_PALETTE_HEAT ? 3 : 0; /* Cool over warm, and warm over the rest. */
    double x = 0, y = plan->area.y + plan->area.height + MFL_PLAN_BELOW - KEY_HEIGHT;
    for (size_t i = 0; i < picture->track_count; i++) {
        struct mfl_pen pen = {track_colours[(first_colour + i) % MFL_MOST_TRACKS], 1.4, true};
        mfl_track_draw(&picture->tracks[i], plan, &picture->layer.storey, pen);
        if (i % 3 == 0) {
            x = plan->area.x;
            y += KEY_HEIGHT;
        }
        x = mfl_draw_key(plan->canvas, x, y, pen, picture->tracks[i].label);
    }
}

static void draw_heading(cairo_t *canvas, const struct mfl_picture *picture, const struct mfl_raster *raster)
{
    const struct mfl_layer_names *names = mfl_layer_names(picture->layer.kind);
    char *title = mfl_format("%s: %s", names->title, picture->subject);
    char *subtitle = mfl_format("%s  ·  median %.3g %s", picture->place, raster->median, names->unit);
    mfl_draw_heading(canvas, PAGE_WIDTH, title, subtitle);
    free(title);
    free(subtitle);
}

int mfl_picture_write(const struct mfl_picture *picture, const char *path, struct mfl_err *err)
{
    struct mfl_range x_m = MFL_EMPTY_RANGE, y_m = MFL_EMPTY_RANGE;
    mfl_storey_extent(&picture->layer.storey, &x_m, &y_m);
    if (x_m.low > x_m.high)
        return mfl_fail(err, -ENODATA, "nothing is mapped there");
    mfl_plan_pad(&x_m, &y_m);

    struct mfl_rect area = {mfl_plan_room_left(y_m), MFL_HEADING_HEIGHT};
    area.width = PAGE_WIDTH - area.x - MFL_PLAN_RIGHT;
    area.height = clamp(area.width * mfl_range_span(y_m) / mfl_range_span(x_m), 220, 1000);
    double page_height = area.y + area.height + MFL_PLAN_BELOW + KEY_HEIGHT * ceil((double)picture->track_count / 3);
    cairo_t *canvas = mfl_canvas_create(PAGE_WIDTH, page_height, picture->width_px);
    struct mfl_axes plan = mfl_plan_axes(canvas, area, x_m, y_m);
    struct mfl_raster raster = mfl_plan_sample(&plan, &picture->layer);
    if (raster.known == 0) {
        free(raster.spots);
        cairo_destroy(canvas);
        return mfl_fail(err, -ENODATA, "%s",
                        picture->layer.earlier ? "the two versions share no place there"
                                               : "what is mapped there is too small to see");
    }
    if (picture->scale.low < picture->scale.high)
        raster.scale = picture->scale;
    draw_heading(canvas, picture, &raster);
    mfl_plan_draw(&plan, &raster, picture->layer.kind);
    draw_tracks(&plan, picture, raster.palette);
    free(raster.spots);
    return mfl_canvas_finish(canvas, path, err);
}
