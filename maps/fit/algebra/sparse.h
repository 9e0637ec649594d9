/* A sparse linear least-squares problem, as one Gauss-Newton step poses it, solved by CXSparse's Cholesky. */
#pragma once

#include <stdbool.h>

#include "proto/base/memory.h"

#define MFL_ROW_TERMS 10

/* What a kind of row's standard deviations are multiplied by. Solving estimates it from the residuals, by variance
 * component estimation, unless `least` is 0. */
struct mfl_noise {
    double scale, least;
    bool robust; /* Student's law in place of Gauss's. */
};

/* One measurement: residual + sum of factor * step[unknown] should be 0. */
struct mfl_system_row {
    struct mfl_noise *noise; /* NULL takes sigma as it is. */
    double residual, sigma;
    struct mfl_term {
        int unknown;
        float factor;
    } terms[MFL_ROW_TERMS];
};

struct mfl_system;

struct mfl_system *mfl_system_create(size_t size);
void mfl_system_destroy(struct mfl_system **system);

/* Terms whose factor is 0 may stand anywhere. */
void mfl_system_add_row(struct mfl_system *system, struct mfl_system_row row);
/* Adds gradient' step + step' hessian step / 2 to the cost, over some of the unknowns. The Hessian is stored by
 * column, and its upper triangle is read. */
void mfl_system_add_block(struct mfl_system *system, const int *unknowns, size_t count, const double *hessian,
                          const double *gradient);

/* Raises a noise's scale to what its rows' residuals suggest before any step. */
void mfl_system_guess_noise(const struct mfl_system *system, struct mfl_noise *noise);
/* Solves up to `rounds` times, weighing the rows anew in between. Returns the step, which the system owns, or NULL
 * where the problem has no one solution. */
const double *mfl_system_solve(struct mfl_system *system, int rounds);
/* After solving: random errors with the solution's covariance, as [unknown][draw]. Release with free(). */
double *mfl_system_draw_errors(const struct mfl_system *system, size_t count);
