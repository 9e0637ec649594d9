#include "maps/draw/layer.h"

#include "proto/base/memory.h"
#include "proto/base/statistics.h"

#define MOST_SCALE_SAMPLES 100000
#define GUESSING_SIGMAS 5 /* At this many times its usual uncertainty, the field has half faded. */
#define FAINTEST 0.05

/* clang-format off */
static const struct style {
    struct mfl_layer_names names;
    enum mfl_palette palette;
    bool fades;
    double least_span; /* Of the scale, so that mere rounding is not painted as a pattern. */
} styles[MFL_LAYER_COUNT] = {
    [MFL_LAYER_STRENGTH] =    {{"strength", "Field strength", "µT"},          MFL_PALETTE_DEPTH,  true,  1},
    [MFL_LAYER_X] =           {{"x", "Field along x", "µT"},                  MFL_PALETTE_SIGNED, true,  1},
    [MFL_LAYER_Y] =           {{"y", "Field along y", "µT"},                  MFL_PALETTE_SIGNED, true,  1},
    [MFL_LAYER_Z] =           {{"z", "Field along z", "µT"},                  MFL_PALETTE_SIGNED, true,  1},
    [MFL_LAYER_UNCERTAINTY] = {{"uncertainty", "Uncertainty per axis", "µT"}, MFL_PALETTE_HEAT,   false, 0.1},
    [MFL_LAYER_ACCURACY] =    {{"accuracy", "Expected position error", "m"},  MFL_PALETTE_HEAT,   false, 0.02},
    [MFL_LAYER_CHANGE] =      {{"change", "Change in the field", "µT"},       MFL_PALETTE_HEAT,   true,  2},
};
/* clang-format on */

const struct mfl_layer_names *mfl_layer_names(enum mfl_layer_kind kind)
{
    return &styles[kind].names;
}

static double value_at(const struct mfl_layer *layer, const struct mfl_accuracy_probe *probe, struct vec3 point_m,
                       const struct mfl_field *field)
{
    struct mfl_field earlier;
    switch (layer->kind) {
    case MFL_LAYER_STRENGTH:
        return vec3_norm(field->field_ut);
    case MFL_LAYER_UNCERTAINTY:
        return field->sigma_ut;
    case MFL_LAYER_ACCURACY:
        return mfl_expected_error_m(probe, point_m);
    case MFL_LAYER_CHANGE:
        return mfl_map_field(layer->earlier, point_m, &earlier) ? vec3_distance(field->field_ut, earlier.field_ut)
                                                                : NAN;
    default:
        return vec3_at(field->field_ut, (int)layer->kind - MFL_LAYER_X);
    }
}

static struct mfl_spot spot_at(const struct mfl_layer *layer, const struct mfl_accuracy_probe *probe, double x_m,
                               double y_m)
{
    struct vec3 point_m;
    struct mfl_field field;
    if (!mfl_storey_point(&layer->storey, x_m, y_m, &point_m) || !mfl_map_field(layer->storey.map, point_m, &field))
        return (struct mfl_spot){NAN};
    /* A healed map is least sure where the change is largest, so a change fades with the earlier map. */
    struct mfl_field judged = field;
    if (layer->kind == MFL_LAYER_CHANGE)
        mfl_map_field(layer->earlier, point_m, &judged);
    double doubt = judged.sigma_ut / (GUESSING_SIGMAS * layer->storey.usual_sigma_ut);
    double opacity = styles[layer->kind].fades ? FAINTEST + (1 - FAINTEST) / (1 + square(square(doubt))) : 1;
    return (struct mfl_spot){(float)value_at(layer, probe, point_m, &field), (float)opacity};
}

static struct mfl_range scale_for(enum mfl_layer_kind kind, const double *sorted, size_t count)
{
    const struct style *style = &styles[kind];
    double median = mfl_quantile(sorted, count, 0.5);
    if (style->palette == MFL_PALETTE_HEAT) {
        double high = mfl_quantile(sorted, count, 0.995);
        if (kind == MFL_LAYER_ACCURACY) /* It grows without bound at the map's edge. */
            high = fmin(high, 3 * median);
        return (struct mfl_range){0, fmax(high, style->least_span)};
    }
    /* Around the usual value, which the Earth's own field puts far from zero. */
    double low = mfl_quantile(sorted, count, 0.015), high = mfl_quantile(sorted, count, 0.985);
    double reach = fmax(high - low, style->least_span) / 2;
    return (struct mfl_range){median - reach, median + reach};
}

/* What has faded has no say, unless all of it has. */
static void choose_scale(struct mfl_raster *raster, enum mfl_layer_kind kind)
{
    size_t stride = 1 + raster->known / MOST_SCALE_SAMPLES, count = 0;
    double *values = mfl_alloc(MOST_SCALE_SAMPLES, sizeof *values);
    for (int pass = 0; pass < 2 && count == 0; pass++)
        for (size_t i = 0, seen = 0; seen < raster->known; i++)
            if (isfinite(raster->spots[i].value) && seen++ % stride == 0 && (pass || raster->spots[i].opacity > 0.5))
                values[count++] = raster->spots[i].value;
    raster->median = mfl_median(values, count);
    raster->palette = styles[kind].palette;
    raster->scale = scale_for(kind, values, count);
    free(values);
}

struct mfl_raster mfl_layer_sample(const struct mfl_layer *layer, struct mfl_range x_m, struct mfl_range y_m,
                                   int columns)
{
    struct mfl_accuracy_probe probe;
    if (layer->kind == MFL_LAYER_ACCURACY) { /* It is smooth, and a hundred times the work. */
        probe = mfl_accuracy_probe_for(layer->storey.map, layer->rig);
        columns /= 3;
    }
    double rows = ceil(columns * mfl_range_span(y_m) / mfl_range_span(x_m));
    struct mfl_raster raster = {columns, (int)fmin(fmax(rows, 1), 4 * columns)};
    struct mfl_spot *spot = raster.spots = mfl_alloc((size_t)raster.columns * raster.rows, sizeof *raster.spots);
    for (int row = 0; row < raster.rows; row++)
        for (int column = 0; column < columns; column++, spot++) {
            *spot = spot_at(layer, &probe, x_m.low + (column + 0.5) * mfl_range_span(x_m) / columns,
                            y_m.high - (row + 0.5) * mfl_range_span(y_m) / raster.rows);
            raster.known += isfinite(spot->value) != 0;
        }
    choose_scale(&raster, layer->kind);
    return raster;
}
