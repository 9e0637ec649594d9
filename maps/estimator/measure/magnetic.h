/* The magnetometers against the map: R (z - bias) = F(p + R r) + error + offset + noise, in the map frame. */
#pragma once

#include "maps/estimator/model.h"

/* Of a bias that is known to sigma_ut. Where the survey was noisy, so was its calibration. */
double mfl_bias_variance_ut2(const struct mfl_model *model, double sigma_ut);
void mfl_magnetic_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis,
                        const struct mfl_prior *prior);
void mfl_magnetic_fade(const struct mfl_model *model, const struct mfl_stride *stride, float *kept);
/* Returns the negative log-likelihood of the readings that were on the map. */
double mfl_magnetic_update(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                           const struct mfl_stride *stride);

/* A reading has changed so much while the robot stood: most likely its bias has. */
void mfl_magnetic_drift(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, size_t sensor,
                        struct vec3 drift_ut);

/* The sensors that the filter's rows are of, three rows each. */
struct mfl_comparison {
    size_t count;
    struct mat3 rotation;
    uint8_t sensors[MFL_MAX_SENSORS];
    struct vec3 arms_m[MFL_MAX_SENSORS]; /* In the map's axes. */
};

/* disturbance.c: finds the likeliest cause of the filter's innovation, and updates the hypothesis by it. */
double mfl_explain(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                   const struct mfl_comparison *comparison, const struct mfl_stride *stride);

/* sight.c: these in turn fill a sight in, but for what it has of the map. The second is only for a hypothesis's first
 * update, before it, and begins the evidence. The third comes before the pose's errors are injected. */
void mfl_sight_begin(struct mfl_sight *sight, const struct mfl_hypothesis *hypothesis, const struct mfl_stride *stride,
                     size_t count);
void mfl_sight_first(struct mfl_sight *sight, const struct mfl_model *model, const struct mfl_filter *filter,
                     struct mfl_hypothesis *hypothesis);
void mfl_sight_finish(struct mfl_sight *sight, const struct mfl_model *model, const struct mfl_filter *filter,
                      const struct mfl_hypothesis *hypothesis, const struct mfl_comparison *comparison, unsigned aids);

/* dipole.c: fits a magnet to the residuals, starting from the one given if it is present. The filter must hold the
 * factor of the plain innovation, and is left with a draft in which the magnet's numbers are unknown. */
void mfl_fit_dipole(struct mfl_filter *filter, const struct mfl_comparison *comparison, struct mfl_dipole *dipole);
/* From 0 to 1, where it is no stronger than the field's own features. */
double mfl_dipole_faintness(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                            const struct mfl_dipole *dipole);
/* In the body frame. */
struct vec3 mfl_dipole_field_ut(const struct mfl_dipole *dipole, struct vec3 at_m);

static inline struct vec3 mfl_residual_ut(const struct mfl_filter *filter, size_t k)
{
    return (struct vec3){filter->rows[3 * k].residual, filter->rows[3 * k + 1].residual,
                         filter->rows[3 * k + 2].residual};
}
