/* Small dense problems, solved by LAPACK. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "proto/geometry.h"

/* ---- The principal axes of symmetric matrices and of clouds of points. */

struct mfl_principal_axes {
    struct mat3 directions; /* A unit vector in each row; together they are right-handed. */
    double sizes[3];        /* The square roots of the eigenvalues, largest first; 0 for a negative one. */
};

struct mfl_principal_axes mfl_principal_axes(const struct mat3 *symmetric);
/* The sizes are standard deviations. Takes at least one point. */
struct mfl_principal_axes mfl_principal_axes_of_points(const struct vec3 *points, size_t count, struct vec3 *mean);
/* The symmetric matrix that stretches each direction by its size. */
struct mat3 mfl_principal_stretch(const struct mfl_principal_axes *axes);
struct mat3 mfl_mat3_scaled(const struct mat3 *matrix, double factor);
/* Any matrix that has an inverse is a turn, perhaps with a mirroring, after a stretch. */
void mfl_polar_decompose(const struct mat3 *matrix, struct mat3 *turn, struct mat3 *stretch);

/* ---- Linear least squares that wild rows cannot move, as long as they are fewer than half. */

#define MFL_REGRESSION_TERMS 9

struct mfl_regression_row {
    double terms[MFL_REGRESSION_TERMS], value;
    double weight; /* Set by the fit: 1 for a perfect row, 0 for a wild one. */
};

struct mfl_regression {
    size_t term_count;
    double coefficients[MFL_REGRESSION_TERMS];
    double sigma; /* The standard deviation of the rows that are not wild. */
    double inverse_normal[MFL_REGRESSION_TERMS][MFL_REGRESSION_TERMS];
};

/* The same rows give the same fit. What the rows cannot determine stays small, and shows in
 * the leverage. */
struct mfl_regression mfl_regression_fit(struct mfl_regression_row *rows, size_t count, size_t term_count);
double mfl_regression_predict(const struct mfl_regression *fit, const double *terms);
/* The variance of that prediction, over that of one row. */
double mfl_regression_leverage(const struct mfl_regression *fit, const double *terms);
