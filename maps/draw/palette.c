#include "maps/draw/palette.h"

#include <math.h>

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
