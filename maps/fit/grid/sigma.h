#pragma once

#include "maps/fit/gp/gp.h"
#include "maps/fit/grid/block.h"

/* Sets the sigma of a block's known nodes. The variance costs far more than the field, so it is found on a coarser
 * grid in each layer, and interpolated. */
void mfl_sigma_fill(const struct mfl_job *job, const struct mfl_block *block, const struct mfl_selection *strokes,
                    const struct mfl_gp *gp);
