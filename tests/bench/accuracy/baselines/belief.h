/* The covariance of a Gaussian belief over three numbers, and its most likely correction by a frame's readings. */
#pragma once

#include "proto/geometry.h"

/* information * correction = pull */
struct normal_equations {
    struct mat3 information;
    struct vec3 pull;
};

/* Adds the readings to the equations, as they fit the method's state once it has been moved by `correction`. */
typedef void belief_fit_fn(void *method, struct vec3 correction, struct normal_equations *equations);

void belief_move(struct mat3 *covariance, const struct mat3 *motion);
/* Adds independent noise of this variance along a direction. */
void belief_widen(struct mat3 *covariance, struct vec3 direction, double variance);
/* One number that was measured: by how much the state misses it, and how it changes with the state. */
void belief_weigh(struct normal_equations *equations, double misfit, struct vec3 slope, double weight);
/* Takes Gauss-Newton steps from the prior, whose covariance becomes the posterior's. Returns the correction. */
struct vec3 belief_correct(struct mat3 *covariance, belief_fit_fn *fit, void *method);
