/* The linear algebra of a Kalman filter, on matrices whose rows the kernel can combine. These are too small and too
 * many for LAPACK, whose calls would cost more than the arithmetic. */
#pragma once

#include <stdbool.h>

#include "maps/estimator/kernel/kernel.h"

/* Rows `width` apart, which is a multiple of MFL_ROW_STEP. What pads a row is zero. */
struct matrix {
    double *values;
    size_t width;
};

/* The most rows that one call works on. */
enum { MFL_MAX_ROWS = 200 };

static inline size_t matrix_width(size_t columns)
{
    return (columns + MFL_ROW_STEP - 1) / MFL_ROW_STEP * MFL_ROW_STEP;
}

static inline double *matrix_row(struct matrix matrix, size_t row)
{
    return matrix.values + row * matrix.width;
}

/* Zeroed, and aligned for vectors. Release the values with free(). */
struct matrix mfl_matrix_create(size_t rows, size_t columns);

/* A covariance after state[to] += factor * state[from]. */
void mfl_covariance_shear(struct matrix covariance, size_t size, size_t to, size_t from, double factor);
/* A covariance after forgetting one state and giving it a new variance. */
void mfl_covariance_reset(struct matrix covariance, size_t size, size_t state, double variance);

/* The lower triangle of root, with root root' = square, from the lower triangle of square. A direction with no
 * variance gives a zero column. Returns the logarithm of root's determinant. */
double mfl_cholesky(struct matrix square, size_t size, struct matrix root);
/* Replace x by the solution y of root y = x, or of root' y = x. */
void mfl_solve_forward(struct matrix root, size_t size, double *x);
void mfl_solve_backward(struct matrix root, size_t size, double *x);
/* mfl_solve_forward for every column at once. */
void mfl_whiten(const struct mfl_kernel *kernel, struct matrix root, size_t size, struct matrix rows);
