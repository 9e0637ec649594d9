/* Built once per instruction set, with KERNEL naming it. The loops are written for the compiler to vectorise. */
#include "maps/estimator/kernel/kernel.h"

#include <float.h>
#include <stdint.h>
#include <string.h>

/* Samples posed at a time: few enough to stay in the first-level cache while every sensor passes over them. */
enum { BLOCK = 256 };

struct poses {
    _Alignas(64) float shift[3][BLOCK];
    float turn[3][3][BLOCK]; /* The rotation less the identity. */
};

static void pose_samples(const struct mfl_cloud *cloud, size_t first, size_t count, struct poses *restrict out)
{
    const float *restrict d0 = cloud->draws[0] + first, *restrict d1 = cloud->draws[1] + first;
    const float *restrict d2 = cloud->draws[2] + first, *restrict d3 = cloud->draws[3] + first;
    const float *restrict d4 = cloud->draws[4] + first, *restrict d5 = cloud->draws[5] + first;
    _Alignas(64) float angle[3][BLOCK];
    for (int axis = 0; axis < MFL_POSE_AXES; axis++) {
        const float *s = cloud->spread[axis];
        float *restrict offset = axis < 3 ? out->shift[axis] : angle[axis - 3];
        for (size_t k = 0; k < count; k++)
            offset[k] = s[0] * d0[k] + s[1] * d1[k] + s[2] * d2[k] + s[3] * d3[k] + s[4] * d4[k] + s[5] * d5[k];
    }
    /* Cayley's formula: an exact rotation with no sine, short of the angle by a twelfth of its cube. */
    for (size_t k = 0; k < count; k++) {
        float x = angle[0][k], y = angle[1][k], z = angle[2][k];
        float whole = 4 / (4 + x * x + y * y + z * z), half = whole / 2;
        out->turn[0][0][k] = -half * (y * y + z * z);
        out->turn[1][1][k] = -half * (x * x + z * z);
        out->turn[2][2][k] = -half * (x * x + y * y);
        out->turn[0][1][k] = half * x * y - whole * z;
        out->turn[1][0][k] = half * x * y + whole * z;
        out->turn[0][2][k] = half * x * z + whole * y;
        out->turn[2][0][k] = half * x * z - whole * y;
        out->turn[1][2][k] = half * y * z - whole * x;
        out->turn[2][1][k] = half * y * z + whole * x;
    }
}

static inline float add_turned(float sum, const struct poses *poses, size_t k, int axis, const float v[3])
{
    return sum + poses->turn[axis][0][k] * v[0] + poses->turn[axis][1][k] * v[1] + poses->turn[axis][2][k] * v[2];
}

static inline float polynomial(const struct mfl_patch *patch, int axis, float x, float y, float z)
{
    const float(*c)[3] = patch->field_ut;
    return c[0][axis] + z * (c[3][axis] + z * c[6][axis]) + y * (c[2][axis] + y * c[5][axis] + z * c[9][axis]) +
           x * (c[1][axis] + x * c[4][axis] + y * c[7][axis] + z * c[8][axis]);
}

static void add_sensor(const struct poses *restrict poses, size_t count, struct mfl_patch patch, float *restrict costs)
{
    float minus_seen[3];
    for (int axis = 0; axis < 3; axis++) {
        minus_seen[axis] = -patch.seen_ut[axis];
        patch.field_ut[0][axis] += minus_seen[axis];
    }
    for (size_t k = 0; k < count; k++) {
        float x = add_turned(poses->shift[0][k], poses, k, 0, patch.arm_m);
        float y = add_turned(poses->shift[1][k], poses, k, 1, patch.arm_m);
        float z = add_turned(poses->shift[2][k], poses, k, 2, patch.arm_m);
        float rx = add_turned(polynomial(&patch, 0, x, y, z), poses, k, 0, minus_seen);
        float ry = add_turned(polynomial(&patch, 1, x, y, z), poses, k, 1, minus_seen);
        float rz = add_turned(polynomial(&patch, 2, x, y, z), poses, k, 2, minus_seen);
        float misfit = patch.weight * (rx * rx + ry * ry + rz * rz);
        costs[k] += misfit < patch.ceiling ? misfit : patch.ceiling;
    }
}

static void cost(const struct mfl_cloud *cloud, const struct mfl_patch *patches, size_t patch_count, float *costs)
{
    struct poses poses;
    memset(costs, 0, cloud->count * sizeof *costs);
    for (size_t first = 0; first < cloud->count; first += BLOCK) {
        size_t count = cloud->count - first < BLOCK ? cloud->count - first : BLOCK;
        pose_samples(cloud, first, count, &poses);
        for (size_t i = 0; i < patch_count; i++)
            add_sensor(&poses, count, patches[i], costs + first);
    }
}

/* exp(-x) for x >= 0, to five digits; libm's cannot be vectorised. It levels out at 2^-60, clear of denormals. */
static inline float exp_minus(float x)
{
    float power = x * -1.44269504f;
    power = power > -60 ? power : -60;
    int32_t whole = (int32_t)(power - 0.5f);
    float rest = (power - (float)whole) * 0.69314718f;
    union {
        int32_t bits;
        float value;
    } power_of_two = {(whole + 127) << 23};
    return power_of_two.value *
           (1 + rest * (1 + rest * (0.5f + rest * (1 / 6.f + rest * (1 / 24.f + rest * (1 / 120.f))))));
}

static struct mfl_tally tally(const struct mfl_cloud *cloud, const float *costs)
{
    const float *const *d = cloud->draws;
    float least = FLT_MAX, total = 0, s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0;
#pragma omp simd reduction(min : least)
    for (size_t k = 0; k < cloud->count; k++)
        least = costs[k] < least ? costs[k] : least;
#pragma omp simd reduction(+ : total, s0, s1, s2, s3, s4, s5)
    for (size_t k = 0; k < cloud->count; k++) {
        float weight = exp_minus(costs[k] - least);
        total += weight;
        s0 += weight * d[0][k], s1 += weight * d[1][k], s2 += weight * d[2][k];
        s3 += weight * d[3][k], s4 += weight * d[4][k], s5 += weight * d[5][k];
    }
    return (struct mfl_tally){least, total, {s0, s1, s2, s3, s4, s5}};
}

typedef double lanes __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(double)), may_alias));
/* So many sums at a time stay in registers, and hide how long each multiply-add takes. */
enum { LANES = VECTOR_BYTES / sizeof(double), SUMS = 8 };

/* `count` is a constant at each call. */
__attribute__((always_inline)) static inline void combine_stretch(double *sum, double kept, size_t first, size_t count,
                                                                  const double *factors, const double *const *rows,
                                                                  size_t row_count)
{
    lanes held[SUMS], *stretch = (lanes *)(sum + first);
    for (size_t j = 0; j < count; j++)
        held[j] = kept * stretch[j];
    for (size_t r = 0; r < row_count; r++)
        for (size_t j = 0; j < count; j++)
            held[j] += factors[r] * ((const lanes *)(rows[r] + first))[j];
    for (size_t j = 0; j < count; j++)
        stretch[j] = held[j];
}

static void combine(double *sum, double kept, size_t width, const double *factors, const double *const *rows,
                    size_t row_count)
{
    const size_t step = LANES;
    size_t first = 0;
    for (; first + SUMS * step <= width; first += SUMS * step)
        combine_stretch(sum, kept, first, SUMS, factors, rows, row_count);
    for (; first + 4 * step <= width; first += 4 * step)
        combine_stretch(sum, kept, first, 4, factors, rows, row_count);
    for (; first + 2 * step <= width; first += 2 * step)
        combine_stretch(sum, kept, first, 2, factors, rows, row_count);
    for (; first < width; first += step)
        combine_stretch(sum, kept, first, 1, factors, rows, row_count);
}

static inline void gram_block(double *restrict sum, size_t width, double sign, const double *restrict rows,
                              size_t row_count, size_t i, size_t j)
{
    lanes held[MFL_ROW_STEP] = {0};
    for (const double *row = rows; row < rows + row_count * width; row += width)
        for (size_t k = 0; k < MFL_ROW_STEP; k++)
            held[k] += row[i + k] * *(const lanes *)(row + j);
    for (size_t k = 0; k < MFL_ROW_STEP; k++)
        *(lanes *)(sum + (i + k) * width + j) += sign * held[k];
}

static void gram(double *restrict sum, size_t width, double sign, const double *restrict rows, size_t row_count)
{
    for (size_t i = 0; i < width; i += MFL_ROW_STEP) {
        for (size_t j = 0; j < i + MFL_ROW_STEP; j += LANES)
            gram_block(sum, width, sign, rows, row_count, i, j);
        for (size_t j = 0; j < i; j++)
            for (size_t k = 0; k < MFL_ROW_STEP; k++)
                sum[j * width + i + k] = sum[(i + k) * width + j];
    }
}

static void scale(double *restrict matrix, size_t row_count, size_t width, const double *restrict factors)
{
    for (size_t i = 0; i < row_count; i++)
        for (size_t j = 0; j < width; j++)
            matrix[i * width + j] *= factors[i] * factors[j];
}

const struct mfl_kernel KERNEL = {KERNEL_NAME, cost, tally, combine, gram, scale};
