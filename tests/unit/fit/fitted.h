#pragma once

#include "maps/fit/fit.h"
#include "tests/unit/unit.h"

static inline void add_point(struct mfl_survey *survey, struct vec3 position_m, struct vec3 field_ut)
{
    *MFL_PUSH(&survey->points) = (struct mfl_point){position_m, field_ut};
    survey->noise_shares[0] = 1;
}

static inline struct mfl_map *fitted(struct mfl_survey *survey, struct mfl_gp_prior prior, const struct mfl_map *parent)
{
    struct mfl_fit_options options = {prior, .parent = parent, .threads = 2};
    struct mfl_fit_report report;
    struct mfl_map *map = NULL;
    struct mfl_err err;
    if (mfl_fit(survey, &options, &map, &report, &err) < 0)
        fail_msg("%s", err.text);
    return map;
}

static inline struct mfl_field field_at(const struct mfl_map *map, struct vec3 place_m)
{
    struct mfl_field field = {0};
    if (!mfl_map_field(map, place_m, &field))
        fail_msg("%g %g %g is not mapped", place_m.x, place_m.y, place_m.z);
    return field;
}
