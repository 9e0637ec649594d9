/* The arithmetic that estimators spend their time in. One source is built for each instruction set and once without
 * vectors, as the reference. It needs only libc and libm, so it can be cross-built and checked under emulation. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { MFL_POSE_AXES = 6 };
enum { MFL_PATCH_CONSTANT = 0, MFL_PATCH_SLOPE = 1, MFL_PATCH_CURVE = 4, MFL_PATCH_TWIST = 7, MFL_PATCH_TERMS = 10 };

/* One sensor and the map around it, for a body at the centre of a cloud. All in the map frame. The map is a
 * polynomial here because gathering from its grid would cost several times the arithmetic. */
struct mfl_patch {
    float arm_m[3]; /* From the body's origin to the sensor. */
    float seen_ut[3];
    float field_ut[MFL_PATCH_TERMS][3]; /* By term of the sensor's shift: 1, x, y, z, xx, yy, zz, xy, xz, yz. */
    float weight, ceiling;              /* The sensor costs min(weight * |map - seen|^2, ceiling). */
};

/* Poses around a centre. Sample k is off by spread * draws[.][k]: a shift in metres, then a turn in radians. */
struct mfl_cloud {
    size_t count;
    const float *draws[MFL_POSE_AXES];
    float spread[MFL_POSE_AXES][MFL_POSE_AXES];
};

/* Sums over a cloud, each sample weighted by exp(least_cost - its cost). */
struct mfl_tally {
    float least_cost, weight;
    float draws[MFL_POSE_AXES];
};

enum { MFL_ROW_STEP = 8 };

struct mfl_matrix {
    float *values;
    size_t width; /* A multiple of MFL_ROW_STEP. */
};

static inline float *mfl_matrix_row(struct mfl_matrix matrix, size_t row)
{
    return matrix.values + row * matrix.width;
}

static inline size_t mfl_row_width(size_t columns)
{
    return (columns + MFL_ROW_STEP - 1) / MFL_ROW_STEP * MFL_ROW_STEP;
}

enum { MFL_ROW_TERMS = 20 };

/* One row of a sparse Jacobian H. For a measurement it has the residual z - h(x), and the variance of z. */
struct mfl_row {
    float residual, variance;
    size_t count;
    uint16_t states[MFL_ROW_TERMS];
    float slopes[MFL_ROW_TERMS];
};

struct mfl_kernel {
    const char *name;
    /* Writes each sample's cost. */
    void (*cost)(const struct mfl_cloud *cloud, const struct mfl_patch *patches, size_t patch_count, float *costs);
    struct mfl_tally (*tally)(const struct mfl_cloud *cloud, const float *costs);
    /* out = H matrix, for `count` rows of H, and as many columns as `out` has. */
    void (*multiply)(struct mfl_matrix out, const struct mfl_row *rows, size_t count, struct mfl_matrix matrix);
    /* sum += factors[0] * rows[0] + factors[factor_step] * rows[1] + ... */
    void (*combine)(float *sum, struct mfl_matrix rows, const float *factors, size_t factor_step, size_t count);
    /* out[j][i] = rows[i][j], for i up to `count` and on to the next multiple of four. */
    void (*transpose)(struct mfl_matrix out, struct mfl_matrix rows, size_t count);
    /* sum += sign * rows' rows, in as much of the sum as the rows are wide. It stays exactly symmetric. */
    void (*gram)(struct mfl_matrix sum, float sign, struct mfl_matrix rows, size_t count);
    /* matrix[i][j] *= factors[i] * factors[j], for i and j up to `count`, a multiple of MFL_ROW_STEP. */
    void (*scale)(struct mfl_matrix matrix, const float *factors, size_t count);
    /* Turns [S | B], with S of `count` rows and columns, into [U | U'^-1 B], where U is upper and U' U = S. Only
     * the upper half is read, and what is left below it means nothing. */
    void (*cholesky)(struct mfl_matrix matrix, size_t count);
    /* rows = U'^-1 rows, for such a factor. */
    void (*whiten)(struct mfl_matrix factor, struct mfl_matrix rows, size_t count);
};

/* The kernels that this processor can run, from the fastest at 0 to the reference; then NULL. */
const struct mfl_kernel *mfl_kernel(size_t rank);

extern const struct mfl_kernel mfl_kernel_scalar, mfl_kernel_avx2, mfl_kernel_avx512, mfl_kernel_neon;
