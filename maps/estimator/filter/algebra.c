#include "maps/estimator/filter/algebra.h"

#include <math.h>
#include <string.h>

#include "proto/base/memory.h"

struct matrix mfl_matrix_create(size_t rows, size_t columns)
{
    size_t width = matrix_width(columns);
    return (struct matrix){mfl_alloc_aligned(rows * width, sizeof(double)), width};
}

static void copy_row_to_column(struct matrix covariance, size_t size, size_t state)
{
    const double *row = matrix_row(covariance, state);
    for (size_t i = 0; i < size; i++)
        matrix_row(covariance, i)[state] = row[i];
}

void mfl_covariance_shear(struct matrix covariance, size_t size, size_t to, size_t from, double factor)
{
    double *restrict row = matrix_row(covariance, to);
    const double *restrict other = matrix_row(covariance, from);
    if (factor == 0 || other[from] == 0)
        return;
    for (size_t i = 0; i < covariance.width; i++)
        row[i] += factor * other[i];
    row[to] += factor * row[from];
    copy_row_to_column(covariance, size, to);
}

void mfl_covariance_reset(struct matrix covariance, size_t size, size_t state, double variance)
{
    memset(matrix_row(covariance, state), 0, covariance.width * sizeof(double));
    matrix_row(covariance, state)[state] = variance;
    copy_row_to_column(covariance, size, state);
}

double mfl_cholesky(struct matrix square, size_t size, struct matrix root)
{
    double log_determinant = 0, product = 1;
    for (size_t j = 0; j < size; j++) {
        double *pivot_row = matrix_row(root, j), pivot = matrix_row(square, j)[j];
        for (size_t k = 0; k < j; k++)
            pivot -= pivot_row[k] * pivot_row[k];
        pivot_row[j] = pivot > 0 ? sqrt(pivot) : 0;
        double scale = pivot > 0 ? 1 / pivot_row[j] : 0;
        for (size_t i = j + 1; i < size; i += 2) { /* Two rows at a time, since each sum waits on itself. */
            size_t next = MFL_MIN(i + 1, size - 1);
            double *row = matrix_row(root, i), *next_row = matrix_row(root, next);
            double sum = matrix_row(square, i)[j], next_sum = matrix_row(square, next)[j];
            for (size_t k = 0; k < j; k++) {
                sum -= row[k] * pivot_row[k];
                next_sum -= next_row[k] * pivot_row[k];
            }
            row[j] = sum * scale;
            next_row[j] = next_sum * scale;
        }
        product *= pivot > 0 ? pivot_row[j] : 1;
        if (j % 32 == 31) { /* Before the product can leave a double's range. */
            log_determinant += log(product);
            product = 1;
        }
    }
    return log_determinant + log(product);
}

static double inverse_pivot(struct matrix root, size_t i)
{
    return matrix_row(root, i)[i] > 0 ? 1 / matrix_row(root, i)[i] : 0;
}

void mfl_solve_forward(struct matrix root, size_t size, double *x)
{
    for (size_t i = 0; i < size; i++) {
        double sum = x[i];
        for (size_t k = 0; k < i; k++)
            sum -= matrix_row(root, i)[k] * x[k];
        x[i] = sum * inverse_pivot(root, i);
    }
}

void mfl_solve_backward(struct matrix root, size_t size, double *x)
{
    for (size_t i = size; i-- > 0;) {
        x[i] *= inverse_pivot(root, i);
        for (size_t k = 0; k < i; k++)
            x[k] -= matrix_row(root, i)[k] * x[i];
    }
}

void mfl_whiten(const struct mfl_kernel *kernel, struct matrix root, size_t size, struct matrix rows)
{
    const double *pointers[MFL_MAX_ROWS];
    double factors[MFL_MAX_ROWS];
    for (size_t i = 0; i < size; i++) {
        double scale = inverse_pivot(root, i);
        for (size_t k = 0; k < i; k++)
            factors[k] = -scale * matrix_row(root, i)[k];
        pointers[i] = matrix_row(rows, i);
        kernel->combine(matrix_row(rows, i), scale, rows.width, factors, pointers, i);
    }
}
