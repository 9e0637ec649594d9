/* Colour scales whose lightness changes steadily, so that they also read in grey and to the colour-blind. */
#pragma once

#include "maps/draw/canvas.h"

enum mfl_palette {
    MFL_PALETTE_DEPTH,  /* Dark blue through green to yellow: for the field. */
    MFL_PALETTE_HEAT,   /* Pale through orange to dark purple: for what had better be small. */
    MFL_PALETTE_SIGNED, /* Blue through white to red. */
};

/* share is clamped to [0, 1]. */
mfl_colour mfl_palette_colour(enum mfl_palette palette, double share);
