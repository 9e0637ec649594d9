#include "maps/draw/canvas.h"

#include <fontconfig/fontconfig.h>
#include <math.h>

#include "proto/base/text.h"
#include "proto/file/output.h"

#define MAX_TEXT_BYTES 400

cairo_t *mfl_canvas_create(double width, double height, int width_px)
{
    double scale = width_px / width;
    cairo_surface_t *surface = cairo_image_surface_create(CAIRO_FORMAT_RGB24, width_px, (int)ceil(height * scale));
    cairo_t *canvas = cairo_create(surface);
    cairo_surface_destroy(surface);
    mfl_set_colour(canvas, MFL_PAPER, 1);
    cairo_paint(canvas);
    cairo_scale(canvas, scale, scale);
    cairo_set_line_join(canvas, CAIRO_LINE_JOIN_ROUND);

    /* The desktop's settings suit its own screen, and would leave coloured fringes in a file. */
    cairo_font_options_t *options = cairo_font_options_create();
    cairo_font_options_set_antialias(options, CAIRO_ANTIALIAS_GRAY);
    cairo_font_options_set_hint_style(options, CAIRO_HINT_STYLE_SLIGHT);
    cairo_set_font_options(canvas, options);
    cairo_font_options_destroy(options);
    return canvas;
}

struct png {
    FILE *stream;
    size_t written;
};

/* Names the maker in a chunk behind the header, which tells an earlier picture from a user's own. Write errors stay in
 * the stream. */
static cairo_status_t write_bytes(void *context, const unsigned char *bytes, unsigned size)
{
    static const char maker[] = "\0\0\0\15tEXtSoftware\0mfld\x3c\x2e\xbe\x2d";
    const size_t header_bytes = 33;
    struct png *png = context;
    png->written += fwrite(bytes, 1, size, png->stream);
    if (png->written == header_bytes)
        png->written += fwrite(maker, 1, sizeof maker - 1, png->stream);
    return CAIRO_STATUS_SUCCESS;
}

int mfl_canvas_finish(cairo_t *canvas, const char *path, struct mfl_err *err)
{
    struct mfl_output output;
    int rc = mfl_output_open(&output, path, err);
    cairo_status_t status = cairo_status(canvas);
    if (rc == 0 && status == CAIRO_STATUS_SUCCESS)
        status = cairo_surface_write_to_png_stream(cairo_get_target(canvas), write_bytes, &(struct png){output.stream});
    if (rc == 0 && status != CAIRO_STATUS_SUCCESS)
        rc = mfl_fail(err, -EIO, "cannot draw %s: %s", path, cairo_status_to_string(status));
    if (rc == 0)
        rc = mfl_output_commit(&output, err);
    mfl_output_discard(&output);
    cairo_destroy(canvas);
    /* Left alone, the font caches look like leaks to a leak checker and hide real ones. */
    cairo_debug_reset_static_data();
    FcFini();
    return rc;
}

void mfl_set_colour(cairo_t *canvas, mfl_colour colour, double opacity)
{
    cairo_set_source_rgba(canvas, (colour >> 16) / 255.0, (colour >> 8 & 255) / 255.0, (colour & 255) / 255.0, opacity);
}

void mfl_fill_rect(cairo_t *canvas, struct mfl_rect rect, mfl_colour colour)
{
    mfl_set_colour(canvas, colour, 1);
    cairo_rectangle(canvas, rect.x, rect.y, rect.width, rect.height);
    cairo_fill(canvas);
}

static double text_length(cairo_t *canvas, struct mfl_lettering lettering, const char *text)
{
    char safe[MAX_TEXT_BYTES];
    cairo_text_extents_t extents;
    cairo_select_font_face(canvas, "DejaVu Sans", CAIRO_FONT_SLANT_NORMAL,
                           lettering.bold ? CAIRO_FONT_WEIGHT_BOLD : CAIRO_FONT_WEIGHT_NORMAL);
    cairo_set_font_size(canvas, lettering.size);
    cairo_text_extents(canvas, mfl_escape(safe, sizeof safe, text), &extents);
    return extents.x_advance;
}

double mfl_draw_text(cairo_t *canvas, double x, double y, struct mfl_lettering lettering, const char *text)
{
    char safe[MAX_TEXT_BYTES];
    cairo_save(canvas);
    double length = text_length(canvas, lettering, text); /* This also sets the font. */
    cairo_translate(canvas, x, y);
    cairo_rotate(canvas, lettering.upward ? -M_PI / 2 : 0);
    cairo_move_to(canvas, -lettering.align * length, 0.36 * lettering.size);
    mfl_set_colour(canvas, lettering.colour, 1);
    cairo_show_text(canvas, mfl_escape(safe, sizeof safe, text));
    cairo_new_path(canvas);
    cairo_restore(canvas);
    return length;
}

static void draw_to_fit(cairo_t *canvas, double y, double room, struct mfl_lettering lettering, const char *text)
{
    lettering.size *= fmax(0.5, fmin(1, room / text_length(canvas, lettering, text)));
    mfl_draw_text(canvas, MFL_PAGE_MARGIN, y, lettering, text);
}

void mfl_draw_heading(cairo_t *canvas, double page_width, const char *title, const char *subtitle)
{
    double room = page_width - 2 * MFL_PAGE_MARGIN;
    draw_to_fit(canvas, 29, room, (struct mfl_lettering){18, MFL_INK, .bold = true}, title);
    draw_to_fit(canvas, 53, room, (struct mfl_lettering){12, MFL_FAINT_INK}, subtitle);
}

/* ---- Palettes */

enum { STOPS = 7 };

static const mfl_colour stops[][STOPS] = {
    [MFL_PALETTE_DEPTH] = {0x161a45, 0x27397f, 0x22649c, 0x2690a3, 0x3fb496, 0x9ad46f, 0xf8e94c},
    [MFL_PALETTE_HEAT] = {0xfdf0c2, 0xfbc878, 0xf59651, 0xe15f4f, 0xb03868, 0x6c2070, 0x25114a},
    [MFL_PALETTE_SIGNED] = {0x16407c, 0x3f83bd, 0x94bfdc, 0xece6d8, 0xeea683, 0xd05a49, 0x7d1328},
};

mfl_colour mfl_palette_colour(enum mfl_palette palette, double share)
{
    double place = fmin(fmax(share, 0), 1) * (STOPS - 1);
    int below = (int)fmin(place, STOPS - 2);
    mfl_colour colour = 0;
    for (int shift = 0; shift < 24; shift += 8) {
        double from = stops[palette][below] >> shift & 255, to = stops[palette][below + 1] >> shift & 255;
        colour |= (mfl_colour)(from + (place - below) * (to - from) + 0.5) << shift;
    }
    return colour;
}
