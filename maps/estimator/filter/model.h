/* What the filter takes robots and maps to be like. docs/estimator.md says how the numbers were chosen. */
#pragma once

/* Noises are per root second, at an agility of 1. */
struct mfl_motion_model {
    double speed_noise, acceleration_noise, acceleration_s;
    double turn_noise, turn_s;
    double usual_speed_share; /* The first two grow with the robot's usual speed, by this much per m/s, */
    double base_share;        /* on top of this. */
    double cruise_s;       /* A free rig comes to rest in this time, and a differential drive to its cruising speed, */
    double cruise_noise;   /* which itself wanders, */
    double turn_slowing_m; /* and which a turn takes from, by so much for each radian. */
    double trend_s, usual_trend, adaptation_per_s, least_agility;
};

/* Shares are of a variance. */
struct mfl_error_model {
    double lengths;                          /* How far the map's error reaches, in the field's own length. */
    double level_share;                      /* Of the expected error, what lasts that far: in the level components, */
    double vertical_share;                   /* and in the vertical one. */
    double rough_share;                      /* What changes from batch to batch. */
    double recent_share, recent_rough_share; /* The same for the misfit just seen, a sign of more to come. */
    double offset_share;                     /* Of the offset squared, likewise. */
    double survey_m;                         /* How far the map's features may be out of place. */
    double tilt_rad, bias_ut;
    /* The noise is overstated, so that the filter takes small steps. Unless the cost counted residuals for more, the
     * hypothesis that expects the least error would win however it fitted. */
    double sharpness;
    double temper;          /* On costs, between the hypotheses of a mixture: they take the model at its word. */
    double modesty;         /* On the published covariance, for all that the model leaves out. */
    double chance_misfit;   /* Over the usual: one that speaks neither for a place nor against it, */
    double doubtful_misfit; /* and one that is not to be driven on. */
    double split_lengths;   /* A belief wider than this sees the map as curved. */
};

/* Agile follows whatever the readings say. Steady holds its speed against them, which is what carries a narrow array
 * past steel that has been moved. Carried is for a wide array that moves freely. */
extern const struct mfl_motion_model mfl_agile_motion, mfl_carried_motion, mfl_steady_motion;

/* A wide array sees the shape of the field and can rely on it. A narrow one has three numbers to go by, and cannot
 * tell an error of the map from an error of the pose. Free is for a wide array that no floor holds level. */
extern const struct mfl_error_model mfl_wide_errors, mfl_free_errors, mfl_narrow_errors;
