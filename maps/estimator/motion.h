/* How a robot moves between batches. Its acceleration and turn rate are constant within one, and wander from each to
 * the next. A differential drive's velocity lies along its nose; any other's is along the map's axes. */
#pragma once

#include "maps/estimator/model.h"

/* In the map frame. */
struct mfl_rates {
    struct mat3 axes; /* Column k is where state k of the velocity, or of the acceleration, points. */
    struct vec3 velocity_mps, acceleration_mps2, turn_radps;
};

struct mfl_rates mfl_motion_rates(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis);
/* How fast the sensors pass over the map. */
double mfl_motion_pace_mps(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis);
/* The negative log-probability, per second, of a robot moving as this one does. */
double mfl_motion_cost_per_s(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                             const struct mfl_stride *stride);

void mfl_motion_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, const struct mfl_prior *prior);
/* The first says what share of its states lasts through the stride, and the second makes up their variance. */
void mfl_motion_fade(const struct mfl_model *model, const struct mfl_stride *stride, float *kept);
void mfl_motion_renew(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, const struct mfl_stride *stride,
                      const float *kept);
void mfl_motion_predict(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                        const struct mfl_stride *stride);
void mfl_motion_look_back(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double elapsed_s);
/* After a rest, in which the robot may have begun to move, and gone hidden_m, before the readings showed it. */
void mfl_motion_wake(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double hidden_m);
