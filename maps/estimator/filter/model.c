#include "maps/estimator/filter/model.h"

#include <math.h>

const struct mfl_motion_model mfl_agile_motion = {
    .speed_noise = 0.035,
    .acceleration_noise = 1.2,
    .acceleration_s = 0.57,
    .turn_noise = 0.85,
    .turn_s = 2.5,
    .base_share = 1,
    .cruise_s = 8,
    .cruise_noise = 0.22,
    .turn_slowing_m = 0.15,
    .trend_s = 0.8,
    .usual_trend = 0.38,
    .adaptation_per_s = 0.36,
    .least_agility = 0.03,
};

const struct mfl_motion_model mfl_carried_motion = {
    .speed_noise = 0.035,
    .acceleration_noise = 1.8,
    .acceleration_s = 0.8,
    .turn_noise = 0.85,
    .turn_s = 2.5,
    .base_share = 1,
    .cruise_s = 4,
    .trend_s = 0.8,
    .usual_trend = 0.38,
    .adaptation_per_s = 0.36,
    .least_agility = 0.03,
};

const struct mfl_motion_model mfl_steady_motion = {
    .speed_noise = 0.045,
    .acceleration_noise = 1,
    .acceleration_s = 0.1,
    .turn_noise = 2.8,
    .turn_s = 1.4,
    .usual_speed_share = 1,
    .base_share = 0.13,
    .cruise_s = 2,
    .cruise_noise = 0.008,
    .turn_slowing_m = 0.2,
    .trend_s = 4,
    .usual_trend = 0.9,
    .adaptation_per_s = 0.17,
    .least_agility = 0.04,
};

const struct mfl_error_model mfl_wide_errors = {
    .lengths = 1.1,
    .level_share = 0.6,
    .vertical_share = 0.12,
    .rough_share = 2.8,
    .recent_share = 0.25,
    .recent_rough_share = 0.25,
    .offset_share = 0.45,
    .survey_m = 0.02,
    .tilt_rad = 0.003,
    .bias_ut = 0.8,
    .sharpness = 2.7,
    .temper = 0.22,
    .modesty = 3.2,
    .chance_misfit = 1.5,
    .doubtful_misfit = 2.3,
    .split_lengths = 0.085,
};

const struct mfl_error_model mfl_free_errors = {
    .lengths = 1.1,
    .level_share = 0.7,
    .vertical_share = 0.3,
    .rough_share = 1.7,
    .recent_share = 0.25,
    .recent_rough_share = 0.15,
    .offset_share = 0.2,
    .survey_m = 0.02,
    .bias_ut = 0.8,
    .sharpness = 3.2,
    .temper = 0.19,
    .modesty = 3.2,
    .chance_misfit = 1.5,
    .doubtful_misfit = 2.3,
    .split_lengths = 0.085,
};

const struct mfl_error_model mfl_narrow_errors = {
    .lengths = 0.6,
    .level_share = 0.6,
    .vertical_share = 0.3,
    .rough_share = 1.5,
    .recent_share = 1.1,
    .recent_rough_share = 0.8,
    .offset_share = 0.7,
    .survey_m = 0.11,
    .tilt_rad = 0.011,
    .bias_ut = 1.8,
    .sharpness = 1,
    .temper = 0.25,
    .modesty = 1.4,
    .chance_misfit = 3,
    .doubtful_misfit = 12,
    .split_lengths = 0.4,
};
