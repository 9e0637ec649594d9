#pragma once

#include "maps/fit/job.h"

struct mfl_misfit {
    /* Per axis, the RMS difference between single readings and the map. NaN for a sensor that gave none. */
    double sensors_ut[MFL_MAX_SENSORS];
    /* What a fresh reading of a usual sensor adds to the map's own error. */
    double noise_ut;
};

/* Compares the readings that were used with the map that was made of them. Also tallies them. */
struct mfl_misfit mfl_misfit_measure(const struct mfl_job *job, const struct mfl_map *map);
