#include "maps/fit/algebra/principal.h"

#include <lapacke.h>

struct mfl_principal_axes mfl_principal_axes(const struct mat3 *symmetric)
{
    struct mat3 vectors = *symmetric;
    double values[3];
    if (LAPACKE_dsyev(LAPACK_COL_MAJOR, 'V', 'U', 3, *vectors.m, 3, values) != 0)
        return (struct mfl_principal_axes){.directions = MAT3_IDENTITY};
    double handedness = mat3_determinant(&vectors) > 0 ? -1 : 1; /* Reversing the order mirrors them. */
    struct mfl_principal_axes axes;
    for (int i = 0; i < 3; i++) {
        axes.sizes[i] = sqrt(fmax(0, values[2 - i]));
        for (int j = 0; j < 3; j++)
            axes.directions.m[i][j] = handedness * vectors.m[2 - i][j];
    }
    return axes;
}

struct mfl_principal_axes mfl_principal_axes_of_points(const struct vec3 *points, size_t count, struct vec3 *mean)
{
    *mean = (struct vec3){0};
    for (size_t k = 0; k < count; k++)
        *mean = vec3_add_scaled(*mean, points[k], 1.0 / (double)count);
    struct mat3 covariance = {0};
    for (size_t k = 0; k < count; k++) {
        struct vec3 offset = vec3_sub(points[k], *mean);
        for (int i = 0; i < 9; i++)
            covariance.m[i / 3][i % 3] += vec3_at(offset, i / 3) * vec3_at(offset, i % 3) / (double)count;
    }
    return mfl_principal_axes(&covariance);
}

struct mat3 mfl_principal_stretch(const struct mfl_principal_axes *axes)
{
    struct mat3 stretch = {0};
    for (int k = 0; k < 3; k++)
        for (int i = 0; i < 9; i++)
            stretch.m[i / 3][i % 3] += axes->sizes[k] * axes->directions.m[k][i / 3] * axes->directions.m[k][i % 3];
    return stretch;
}

struct mat3 mfl_mat3_scaled(const struct mat3 *matrix, double factor)
{
    return mat3_mul(matrix, &(struct mat3){{{factor, 0, 0}, {0, factor, 0}, {0, 0, factor}}});
}

void mfl_polar_decompose(const struct mat3 *matrix, struct mat3 *turn, struct mat3 *stretch)
{
    struct mat3 transposed = mat3_transposed(matrix), squared = mat3_mul(&transposed, matrix);
    struct mfl_principal_axes axes = mfl_principal_axes(&squared);
    *stretch = mfl_principal_stretch(&axes);
    struct mat3 inverse = mat3_inverse(stretch);
    *turn = mat3_mul(matrix, &inverse);
}
