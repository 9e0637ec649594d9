/* What a posterior says of the robot: one pose, and all that integrity.c needs to judge it. */
#pragma once

#include "maps/estimator/posterior.h"

struct mfl_estimate {
    double t_s; /* On the timeline. */
    struct transform body;
    struct vec3 velocity_mps, acceleration_mps2, turn_radps;
    double covariance[6][6], speed_variance;
    struct mfl_findings findings;
};

/* The pose is the mean of the likeliest hypothesis and its neighbours, and the bound counts the first `most` of all.
 * There must be one. */
void mfl_estimate_from(const struct mfl_posterior *posterior, size_t most, double t_s, double alert_limit_m,
                       struct mfl_estimate *out);
/* Carries the estimate on to now_s, and has it judged. */
void mfl_estimate_pose(const struct mfl_estimate *estimate, double now_s, double frame_sigma_m, double alert_limit_m,
                       struct mfl_pose *pose);
