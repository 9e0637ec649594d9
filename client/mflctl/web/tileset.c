#include "client/mflctl/web/tileset.h"

#include <png.h>
#include <stdatomic.h>
#include <string.h>

#include "maps/draw/layer.h"

#define TILE_PX 256
#define MIN_ZOOM (-6)
#define MAX_ZOOM 8
#define SCALE_COLUMNS 128
#define LEGEND_COLOURS 7

static const enum mfl_layer_kind kinds[] = {MFL_LAYER_STRENGTH, MFL_LAYER_ACCURACY, MFL_LAYER_UNCERTAINTY};

struct sheet {
    struct mfl_storey storey;
    struct mfl_range x_m, y_m;
    const struct floor_plan *plan; /* Or NULL. */
    struct {
        bool shown;
        enum mfl_palette palette;
        struct mfl_range range; /* One for the whole storey, or its tiles would not match. */
    } scales[COUNT(kinds)];
};

struct tileset {
    atomic_int references;
    struct mfl_map *map;
    const struct mfl_rig *rig;
    size_t sheet_count;
    struct sheet sheets[MFL_MOST_STOREYS];
};

static struct mfl_layer layer_of(const struct tileset *tileset, const struct sheet *sheet, size_t kind)
{
    struct mfl_layer layer = {.kind = kinds[kind], .storey = sheet->storey, .rig = tileset->rig};
    if (layer.kind == MFL_LAYER_ACCURACY && mfl_map_traits(tileset->map)->surface == MFL_SURFACE_BODY)
        layer.storey.ride_m = mfl_mean_sensor_height_m(tileset->rig);
    return layer;
}

static void choose_scale(const struct tileset *tileset, struct sheet *sheet, size_t kind)
{
    struct mfl_layer layer = layer_of(tileset, sheet, kind);
    /* Narrow aisles in a wide site can slip between the first samples. */
    for (int columns = SCALE_COLUMNS; !sheet->scales[kind].shown && columns <= 4 * SCALE_COLUMNS; columns *= 4) {
        struct mfl_raster raster = mfl_layer_sample(&layer, sheet->x_m, sheet->y_m, columns);
        sheet->scales[kind].shown = raster.known > 0;
        sheet->scales[kind].palette = raster.palette;
        sheet->scales[kind].range = raster.scale;
        free(raster.spots);
    }
}

struct tileset *tileset_create(const char *name, struct mfl_map *map, const struct mfl_rig *rig,
                               const floor_plan_list *plans)
{
    struct tileset *tileset = mfl_alloc(1, sizeof *tileset);
    struct mfl_storey storeys[MFL_MOST_STOREYS];
    atomic_init(&tileset->references, 1);
    tileset->map = map;
    tileset->rig = rig;
    tileset->sheet_count = mfl_storeys_of(map, storeys);
    for (size_t i = 0; i < tileset->sheet_count; i++) {
        struct sheet *sheet = &tileset->sheets[i];
        *sheet =
            (struct sheet){storeys[i], MFL_EMPTY_RANGE, MFL_EMPTY_RANGE, floor_plans_find(plans, name, (int)i + 1)};
        mfl_storey_extent(&sheet->storey, &sheet->x_m, &sheet->y_m);
        if (!(mfl_range_span(sheet->x_m) > 0 && mfl_range_span(sheet->y_m) > 0))
            sheet->x_m = sheet->y_m = (struct mfl_range){0, 1};
        for (size_t kind = 0; kind < COUNT(kinds); kind++)
            if (kinds[kind] != MFL_LAYER_ACCURACY || rig)
                choose_scale(tileset, sheet, kind);
    }
    return tileset;
}

struct tileset *tileset_retain(struct tileset *tileset)
{
    tileset->references++;
    return tileset;
}

void tileset_release(struct tileset *tileset)
{
    if (!tileset || --tileset->references > 0)
        return;
    mfl_map_release(&tileset->map);
    free(tileset);
}

static json_t *describe_layers(const struct sheet *sheet)
{
    json_t *layers = json_object();
    for (size_t kind = 0; kind < COUNT(kinds); kind++) {
        if (!sheet->scales[kind].shown)
            continue;
        json_t *colours = json_array();
        for (int i = 0; i < LEGEND_COLOURS; i++)
            json_array_append_new(colours, json_sprintf("#%06x", mfl_palette_colour(sheet->scales[kind].palette,
                                                                                    i / (LEGEND_COLOURS - 1.0))));
        const struct mfl_layer_names *names = mfl_layer_names(kinds[kind]);
        json_object_set_new(layers, names->word,
                            json_pack("{ss ss s[ff] so}", "title", names->title, "unit", names->unit, "range",
                                      sheet->scales[kind].range.low, sheet->scales[kind].range.high, "colours",
                                      colours));
    }
    return layers;
}

static json_t *describe_extent(struct mfl_range x_m, struct mfl_range y_m)
{
    return json_pack("{s[ff] s[ff]}", "x_m", x_m.low, x_m.high, "y_m", y_m.low, y_m.high);
}

static json_t *describe_plan(const struct floor_plan *plan)
{
    struct mfl_range x_m = MFL_EMPTY_RANGE, y_m = MFL_EMPTY_RANGE;
    for (int corner = 0; corner < 4; corner++) {
        double right_m = corner & 1 ? plan->columns * plan->resolution_m : 0;
        double up_m = corner & 2 ? plan->rows * plan->resolution_m : 0;
        mfl_range_include(&x_m, plan->x_m + plan->cos_yaw * right_m - plan->sin_yaw * up_m);
        mfl_range_include(&y_m, plan->y_m + plan->sin_yaw * right_m + plan->cos_yaw * up_m);
    }
    return describe_extent(x_m, y_m);
}

json_t *tileset_describe(const struct tileset *tileset)
{
    json_t *storeys = json_array();
    for (const struct sheet *sheet = tileset->sheets; sheet < tileset->sheets + tileset->sheet_count; sheet++) {
        json_t *storey =
            json_pack("{sf sf so so}", "floor_m", sheet->storey.floor_m, "ride_m", sheet->storey.ride_m, "plan",
                      sheet->plan ? describe_plan(sheet->plan) : json_null(), "layers", describe_layers(sheet));
        json_object_update_new(storey, describe_extent(sheet->x_m, sheet->y_m));
        json_array_append_new(storeys, storey);
    }
    return json_pack("{sb so}", "volume", mfl_map_traits(tileset->map)->surface == MFL_SURFACE_NONE, "storeys",
                     storeys);
}

/* Each pixel is red, green, blue and opacity. Release with free(pixels). */
struct tile {
    int side_px;
    uint8_t (*pixels)[4];
};

static void set_pixel(uint8_t pixel[4], mfl_colour colour, double opacity)
{
    pixel[0] = colour >> 16 & 255;
    pixel[1] = colour >> 8 & 255;
    pixel[2] = colour & 255;
    pixel[3] = (uint8_t)lround(255 * opacity);
}

static struct tile paint_plan(const struct floor_plan *plan, struct mfl_range x_m, struct mfl_range y_m)
{
    struct tile tile = {TILE_PX, mfl_alloc((size_t)TILE_PX * TILE_PX, sizeof *tile.pixels)};
    double pixel_m = mfl_range_span(x_m) / TILE_PX;
    for (int row = 0; row < TILE_PX; row++)
        for (int column = 0; column < TILE_PX; column++) {
            enum floor_cell cell =
                floor_plan_at(plan, x_m.low + (column + 0.5) * pixel_m, y_m.high - (row + 0.5) * pixel_m, pixel_m);
            set_pixel(tile.pixels[row * TILE_PX + column], cell == FLOOR_OCCUPIED ? MFL_INK : MFL_PAPER,
                      cell != FLOOR_UNKNOWN);
        }
    return tile;
}

/* A smooth layer may come with fewer pixels, which the browser stretches. */
static struct tile paint_layer(const struct tileset *tileset, const struct sheet *sheet, size_t kind,
                               struct mfl_range x_m, struct mfl_range y_m)
{
    struct mfl_layer layer = layer_of(tileset, sheet, kind);
    struct mfl_raster raster = mfl_layer_sample(&layer, x_m, y_m, TILE_PX);
    struct mfl_range scale = sheet->scales[kind].range;
    struct tile tile = {raster.columns, mfl_alloc((size_t)raster.columns * raster.columns, sizeof *tile.pixels)};
    for (int i = 0; i < raster.columns * MFL_MIN(raster.rows, raster.columns); i++) {
        struct mfl_spot spot = raster.spots[i];
        double share = (spot.value - scale.low) / mfl_range_span(scale);
        if (!isnan(share))
            set_pixel(tile.pixels[i], mfl_palette_colour(sheet->scales[kind].palette, share), spot.opacity);
    }
    free(raster.spots);
    return tile;
}

int tileset_draw(const struct tileset *tileset, struct tile_address address, FILE *out, struct mfl_err *err)
{
    if (address.zoom < MIN_ZOOM || address.zoom > MAX_ZOOM)
        return mfl_fail(err, -ENOENT, "tiles have a zoom of %d to %d", MIN_ZOOM, MAX_ZOOM);
    if (address.storey < 1 || (size_t)address.storey > tileset->sheet_count)
        return mfl_fail(err, -ENOENT, "the storeys are 1 to %zu", tileset->sheet_count);
    const struct sheet *sheet = &tileset->sheets[address.storey - 1];
    const struct floor_plan *plan = strcmp(address.layer, "plan") == 0 ? sheet->plan : NULL;
    size_t kind = 0;
    while (kind < COUNT(kinds) &&
           !(sheet->scales[kind].shown && strcmp(address.layer, mfl_layer_names(kinds[kind])->word) == 0))
        kind++;
    if (!plan && kind == COUNT(kinds))
        return mfl_fail(err, -ENOENT, "this storey has no such layer");

    double side_m = ldexp(TILE_PX, -address.zoom);
    struct mfl_range x_m = {address.column * side_m, (address.column + 1.0) * side_m};
    struct mfl_range y_m = {-(address.row + 1.0) * side_m, -(address.row * side_m)};
    struct tile tile = plan ? paint_plan(plan, x_m, y_m) : paint_layer(tileset, sheet, kind, x_m, y_m);
    png_image image = {.version = PNG_IMAGE_VERSION,
                       .width = (png_uint_32)tile.side_px,
                       .height = (png_uint_32)tile.side_px,
                       .format = PNG_FORMAT_RGBA,
                       .flags = PNG_IMAGE_FLAG_FAST};
    bool written = png_image_write_to_stdio(&image, out, 0, tile.pixels, 0, NULL);
    free(tile.pixels);
    return written ? 0 : mfl_fail(err, -EIO, "cannot draw the tile: %s", image.message);
}
