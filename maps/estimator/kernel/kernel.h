/* The arithmetic that estimators spend their time in. One source is built for each instruction set and once without
 * vectors, as the reference. It needs only libc and libm, so it can be cross-built and checked under emulation. */
#pragma once

#include <stddef.h>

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

/* Rows given to `combine` and `gram` are a multiple of this long. */
enum { MFL_ROW_STEP = 8 };

struct mfl_kernel {
    const char *name;
    /* Writes each sample's cost. */
    void (*cost)(const struct mfl_cloud *cloud, const struct mfl_patch *patches, size_t patch_count, float *costs);
    struct mfl_tally (*tally)(const struct mfl_cloud *cloud, const float *costs);
    /* sum = kept * sum + factors[0] * rows[0] + factors[1] * rows[1] + ... */
    void (*combine)(double *sum, double kept, size_t width, const double *factors, const double *const *rows,
                    size_t row_count);
    /* sum += sign * rows' rows, for a symmetric sum of `width` rows. It stays exactly symmetric. */
    void (*gram)(double *sum, size_t width, double sign, const double *rows, size_t row_count);
    /* matrix[i][j] *= factors[i] * factors[j] */
    void (*scale)(double *matrix, size_t row_count, size_t width, const double *factors);
};

/* The kernels that this processor can run, from the fastest at 0 to the reference; then NULL. */
const struct mfl_kernel *mfl_kernel(size_t rank);

extern const struct mfl_kernel mfl_kernel_scalar, mfl_kernel_avx2, mfl_kernel_avx512, mfl_kernel_neon;
