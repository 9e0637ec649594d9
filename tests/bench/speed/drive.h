/* A drive held in memory, and the things that are timed on it. */
#pragma once

#include <time.h>

#include "maps/field/map.h"
#include "proto/frame.h"
#include "proto/tuning.h"

struct drive {
    struct mfl_rig rig;
    struct mfl_map *map;
    size_t count;
    struct mfl_frame *frames;
    struct transform *truth;
};

struct timing {
    double frame_s, rms_m;
};

static inline double processor_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* From the time at which a run began and the sum of its squared errors. */
static inline struct timing timing_since(double began_s, double errors_m2, size_t count)
{
    struct timing timing = {(processor_s() - began_s) / (double)count, sqrt(errors_m2 / (double)count)};
    return timing;
}

/* A method that has lost the robot would be timed on other work, so those that cannot recover are put back. */
static inline bool has_strayed(double x_m, double y_m, const struct transform *truth)
{
    return square(x_m - truth->position_m.x) + square(y_m - truth->position_m.y) > square(0.5);
}

struct timing time_ceres(const struct drive *drive);
struct timing time_plain_idf(const struct drive *drive, const struct mfl_tuning *tuning, bool drawn_ahead);
void print_kernels(void);
