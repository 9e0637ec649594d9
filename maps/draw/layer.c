#include "maps/draw/layer.h"

#include "maps/draw/accuracy.h"
#include "proto/base/memory.h"
#include "proto/base/quantile.h"

#define MOST_SCALE_SAMPLES 100000

/* clang-format off */
static const struct style {
    struct mfl_layer_names names;
    enum mfl_palette palette;
    double left_out;   /* The share of values past an end of the scale. */
    double least_span; /* So that mere rounding is not painted as a pattern. */
} styles[MFL_LAYER_COUNT] = {
    [MFL_LAYER_STRENGTH] =    {{"strength", "Field strength", "µT"},              MFL_PALETTE_DEPTH,  0.01,  1},
    [MFL_LAYER_X] =           {{"x", "Field along x", "µT"},                      MFL_PALETTE_SIGNED, 0.01,  1},
    [MFL_LAYER_Y] =           {{"y", "Field along y", "µT"},                      MFL_PALETTE_SIGNED, 0.01,  1},
    [MFL_LAYER_Z] =           {{"z", "Field along z", "µT"},                      MFL_PALETTE_SIGNED, 0.01,  1},
    [MFL_LAYER_UNCERTAINTY] = {{"uncertainty", "Uncertainty per axis", "µT"},     MFL_PALETTE_HEAT,   0.03,  0.1},
    [MFL_LAYER_ACCURACY] =    {{"accuracy", "Expected position error", "m"},      MFL_PALETTE_HEAT,   0.03,  0.02},
    [MFL_LAYER_CHANGE] =      {{"change", "Change in the field", "µT"},           MFL_PALETTE_HEAT,   0.003, 1},
};
/* clang-format on */

const struct mfl_layer_names *mfl_layer_names(enum mfl_layer_kind kind)
{
    return &styles[kind].names;
}

static double value_at(const struct mfl_layer *layer, const struct mfl_accuracy_probe *probe, double x_m, double y_m)
{
    struct vec3 point_m;
    struct mfl_field field, earlier;
    if (!mfl_storey_point(&layer->storey, x_m, y_m, &point_m) || !mfl_map_field(layer->storey.map, point_m, &field))
        return NAN;
    switch (layer->kind) {
    case MFL_LAYER_STRENGTH:
        return vec3_norm(field.field_ut);
    case MFL_LAYER_UNCERTAINTY:
        return field.sigma_ut;
    case MFL_LAYER_ACCURACY:
        return mfl_expected_error_m(probe, point_m);
    case MFL_LAYER_CHANGE:
        return mfl_map_field(layer->earlier, point_m, &earlier) ? vec3_distance(field.field_ut, earlier.field_ut) : NAN;
    default:
        return vec3_at(field.field_ut, (int)layer->kind - MFL_LAYER_X);
    }
}

static void choose_scale(struct mfl_raster *raster, const struct style *style)
{
    size_t stride = 1 + raster->known / MOST_SCALE_SAMPLES, count = 0;
    double *sorted = mfl_alloc(MOST_SCALE_SAMPLES, sizeof *sorted);
    for (size_t i = 0, seen = 0; seen < raster->known; i++)
        if (isfinite(raster->values[i]) && seen++ % stride == 0)
            sorted[count++] = raster->values[i];
    raster->median = mfl_median(sorted, count);
    double low = mfl_quantile(sorted, count, style->left_out), high = mfl_quantile(sorted, count, 1 - style->left_out);
    free(sorted);

    /* White is a component's usual value, which the Earth's own field puts far from zero. */
    double middle = style->palette == MFL_PALETTE_SIGNED ? raster->median : (low + high) / 2;
    double reach = fmax(fmax(high - middle, middle - low), style->least_span / 2);
    raster->palette = style->palette;
    raster->scale = style->palette == MFL_PALETTE_HEAT ? (struct mfl_range){0, fmax(high, style->least_span)}
                                                       : (struct mfl_range){middle - reach, middle + reach};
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
    float *value = raster.values = mfl_alloc((size_t)raster.columns * raster.rows, sizeof *raster.values);
    for (int row = 0; row < raster.rows; row++)
        for (int column = 0; column < columns; column++) {
            *value = (float)value_at(layer, &probe, x_m.low + (column + 0.5) * mfl_range_span(x_m) / columns,
                                     y_m.high - (row + 0.5) * mfl_range_span(y_m) / raster.rows);
            raster.known += isfinite(*value++) != 0;
        }
    choose_scale(&raster, &styles[layer->kind]);
    return raster;
}
