/* What a survey cannot show. An error that all sensors share is seen only because it turns with the body. If it looks
 * the same in the map frame in every attitude that the body took, it cannot be told from the field. */
#pragma once

#include "maps/fit/survey/survey.h"

struct mfl_gauge {
    /* Directions that hardly turned, such as up for a ground robot: a bias along them does not show. */
    int axis_count;
    struct vec3 axes[3], axes_in_map[3];
    /* Changes of gain that do not show. Scale never does, nor a turn about a still axis. */
    int gain_count;
    struct mat3 gains[9];
};

/* A count is negative if it could not be solved for. */
struct mfl_gauge mfl_gauge_of(const struct mfl_survey *survey);
