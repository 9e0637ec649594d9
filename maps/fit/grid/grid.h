/* From segments to a map: fits the blocks that the survey touches and blends them into tiles. */
#pragma once

#include "maps/fit/model/job.h"

/* Fine enough for the field's length, unless the site is so large that the map would not fit into a small computer. */
double mfl_grid_choose_spacing_m(const struct mfl_job *job);
int mfl_grid_build(const struct mfl_job *job, struct mfl_map **out, struct mfl_err *err);

static inline int16_t mfl_node_steps(double value_ut)
{
    return (int16_t)(clamp(value_ut / MFL_NODE_UT, -INT16_MAX, INT16_MAX) + copysign(0.5, value_ut));
}

static inline struct mfl_node mfl_node_from(struct vec3 field_ut, double sigma_ut)
{
    return (struct mfl_node){{mfl_node_steps(field_ut.x), mfl_node_steps(field_ut.y), mfl_node_steps(field_ut.z)},
                             mfl_node_steps(sigma_ut > MFL_NODE_UT ? sigma_ut : MFL_NODE_UT)};
}

static inline struct vec3 mfl_node_field(struct mfl_node node)
{
    return vec3_scale((struct vec3){node.field[0], node.field[1], node.field[2]}, MFL_NODE_UT);
}

/* ---- Lays the map of a partial re-survey over its parent. */

struct mfl_merge_summary {
    size_t tiles, untouched_tiles;
    double changed_m2; /* Where the two maps differ by more than their errors explain. */
};

/* The fresh map wins where the field has changed; elsewhere the two are averaged. They share one grid. */
int mfl_merge_maps(const struct mfl_map *parent, const struct mfl_map *fresh, struct mfl_map **out,
                   struct mfl_merge_summary *summary, struct mfl_err *err);

/* ---- How well a map fits its survey. */

struct mfl_misfit {
    /* Per axis, the RMS difference between single readings and the map. NaN for a sensor that gave none. */
    double sensors_ut[MFL_MAX_SENSORS];
    /* What a fresh reading of a usual sensor adds to the map's own error. */
    double noise_ut;
};

/* Compares the readings that were used with the map that was made of them. Also tallies them. */
struct mfl_misfit mfl_misfit_measure(const struct mfl_job *job, const struct mfl_map *map);

/* ---- Where a map will serve a robot badly. */

#define MFL_LISTED_REGIONS 5

struct mfl_map_regions {
    size_t count;
    double area_m2;
    struct mfl_map_region {
        struct vec3 centre_m;
        double area_m2;
    } largest[MFL_LISTED_REGIONS];
};

struct mfl_coverage {
    double area_m2;
    struct mfl_map_regions gaps; /* Between passes, too wide for the field to be known. */
    struct mfl_map_regions flat; /* Where the field changes too little to give a position. */
};

struct mfl_coverage mfl_coverage_assess(const struct mfl_job *job, const struct mfl_map *map);
