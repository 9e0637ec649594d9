/* The picture of one layer of a storey, with tracks on top. */
#pragma once

#include "maps/draw/layer.h"
#include "maps/draw/track.h"

#define MFL_MOST_TRACKS 6

struct mfl_picture {
    struct mfl_layer layer;
    const char *subject, *place; /* For the heading, as in "hall@2" and "Storey 1 of 3". */
    struct mfl_range scale;      /* Empty lets the values decide. */
    int width_px;
    size_t track_count;
    struct mfl_track tracks[MFL_MOST_TRACKS];
};

/* Writes a PNG. Fails with -ENODATA where the layer has nothing to show. */
int mfl_picture_write(const struct mfl_picture *picture, const char *path, struct mfl_err *err);
