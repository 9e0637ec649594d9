#include "tests/bench/accuracy/baselines/belief.h"

#define ITERATIONS 3

void belief_move(struct mat3 *covariance, const struct mat3 *motion)
{
    struct mat3 half = mat3_mul(motion, covariance), transposed = mat3_transposed(motion);
    *covariance = mat3_mul(&half, &transposed);
}

static void add_outer(struct mat3 *sum, struct vec3 v, double weight)
{
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            sum->m[row][column] += weight * vec3_at(v, row) * vec3_at(v, column);
}

void belief_widen(struct mat3 *covariance, struct vec3 direction, double variance)
{
    add_outer(covariance, direction, variance);
}

void belief_weigh(struct normal_equations *equations, double misfit, struct vec3 slope, double weight)
{
    add_outer(&equations->information, slope, weight);
    equations->pull = vec3_add_scaled(equations->pull, slope, weight * misfit);
}

struct vec3 belief_correct(struct mat3 *covariance, belief_fit_fn *fit, void *method)
{
    struct mat3 prior = mat3_inverse(covariance);
    struct vec3 correction = {0};
    for (int i = 0; i < ITERATIONS; i++) {
        struct normal_equations equations = {prior, mat3_apply(&prior, vec3_scale(correction, -1))};
        fit(method, correction, &equations);
        *covariance = mat3_inverse(&equations.information);
        correction = vec3_add(correction, mat3_apply(covariance, equations.pull));
    }
    return correction;
}
