#pragma once

#include "maps/fit/gp/gp.h"
#include "maps/fit/job.h"

/* The Gaussian process for a box, on the strokes nearest to it, less those that it finds to be outliers. Takes at
 * least one stroke, and changes the selection. Outliers within the box are added to `outliers`. */
struct mfl_gp mfl_local_fit(const struct mfl_job *job, struct mfl_selection *strokes, struct mfl_box box,
                            struct mfl_selection *outliers);
