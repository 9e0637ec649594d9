/* The motion and the sensors, put together into the filter of one hypothesis. */
#pragma once

#include "maps/estimator/model.h"

/* Lays the state out. The rig and the parameters are borrowed. */
void mfl_model_init(struct mfl_model *model, const struct mfl_rig *rig, const struct mfl_parameters *parameters);
void mfl_hypothesis_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis,
                          const struct mfl_prior *prior);
struct mfl_stride mfl_stride_of(const struct mfl_model *model, const struct mfl_batch *batch, double pace_mps,
                                struct mfl_habits habits);
/* Predicts and updates. Returns the negative log-likelihood of the readings that were on the map. */
double mfl_hypothesis_step(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                           const struct mfl_stride *stride);
