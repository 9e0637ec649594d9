/* The principal axes of symmetric matrices and of clouds of points. */
#pragma once

#include <stddef.h>

#include "proto/geometry.h"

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
