/* What can be shown of a storey, sampled on a grid and given a colour scale. */
#pragma once

#include "maps/draw/palette.h"
#include "maps/draw/storey.h"
#include "proto/rig.h"

enum mfl_layer_kind {
    MFL_LAYER_STRENGTH,
    MFL_LAYER_X,
    MFL_LAYER_Y,
    MFL_LAYER_Z,
    MFL_LAYER_UNCERTAINTY,
    MFL_LAYER_ACCURACY,
    MFL_LAYER_CHANGE,
    MFL_LAYER_COUNT,
};

struct mfl_layer_names {
    const char *word, *title, *unit;
};

const struct mfl_layer_names *mfl_layer_names(enum mfl_layer_kind kind);

/* Everything is borrowed. */
struct mfl_layer {
    enum mfl_layer_kind kind;
    struct mfl_storey storey;
    const struct mfl_rig *rig;     /* For accuracy. */
    const struct mfl_map *earlier; /* For change. */
};

struct mfl_spot {
    float value;   /* NaN where unmapped. */
    float opacity; /* The field fades where the map is guessing, as it does past the survey's last lane. */
};

/* Release with free(spots). */
struct mfl_raster {
    int columns, rows;
    struct mfl_spot *spots; /* Row by row from the top. */
    size_t known;
    double median;
    enum mfl_palette palette;
    struct mfl_range scale; /* Leaves out the rarest extremes, which would drain the rest of colour. */
};

/* Covers the two ranges, in about `columns` steps across where that is of any use. */
struct mfl_raster mfl_layer_sample(const struct mfl_layer *layer, struct mfl_range x_m, struct mfl_range y_m,
                                   int columns);
