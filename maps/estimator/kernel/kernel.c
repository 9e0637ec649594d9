/* Built once per instruction set, with KERNEL naming it. The loops are written for the compiler to vectorise. */
#include "maps/estimator/kernel/kernel.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* Samples posed at a time: few enough to stay in the first-level cache while every sensor passes over them. */
enum { BLOCK = 256 };

static const float LEAST_PIVOT = 1e-6f; /* As a share of the diagonal: anything less is rounding. */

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

typedef float lanes __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(float)), may_alias));
/* So many sums at a time stay in registers, and hide how long each multiply-add takes. */
enum { LANES = VECTOR_BYTES / sizeof(float), SUMS = 8 };

/* The terms of a sum of rows: factors[k * factor_step] times row indices[k], or row k where there are no indices. */
struct terms {
    const float *factors, *rows;
    const uint16_t *indices;
    size_t factor_step, width, count;
    float sign;
};

/* `count` is a constant at each call. */
__attribute__((always_inline)) static inline void add_stretch(float *sum, struct terms terms, size_t first,
                                                              size_t count)
{
    lanes held[SUMS] = {0};
    for (size_t k = 0; k < terms.count; k++) {
        const lanes *row = (const lanes *)(terms.rows + (terms.indices ? terms.indices[k] : k) * terms.width + first);
        for (size_t j = 0; j < count; j++)
            held[j] += terms.factors[k * terms.factor_step] * row[j];
    }
    for (size_t j = 0; j < count; j++)
        ((lanes *)(sum + first))[j] += terms.sign * held[j];
}

__attribute__((always_inline)) static inline void add_terms(float *sum, struct terms terms)
{
    const size_t step = LANES;
    size_t first = 0;
    for (; first + SUMS * step <= terms.width; first += SUMS * step)
        add_stretch(sum, terms, first, SUMS);
    for (; first + 4 * step <= terms.width; first += 4 * step)
        add_stretch(sum, terms, first, 4);
    if (first + 3 * step == terms.width)
        add_stretch(sum, terms, first, 3);
    else if (first + 2 * step == terms.width)
        add_stretch(sum, terms, first, 2);
    else if (first + step == terms.width)
        add_stretch(sum, terms, first, 1);
}

static void combine(float *sum, struct mfl_matrix matrix, const float *factors, const uint16_t *indices, size_t count)
{
    add_terms(sum, (struct terms){factors, matrix.values, indices, 1, matrix.width, count, 1});
}

static void gram(float *sum, float sign, struct mfl_matrix rows, size_t count)
{
    for (size_t i = 0; i < rows.width; i++)
        add_terms(sum + i * rows.width,
                  (struct terms){rows.values + i, rows.values, NULL, rows.width, rows.width, count, sign});
}

static void scale(struct mfl_matrix matrix, const float *restrict factors)
{
    for (size_t i = 0; i < matrix.width; i++)
        for (size_t j = 0; j < matrix.width; j += LANES)
            *(lanes *)(mfl_matrix_row(matrix, i) + j) *= factors[i] * *(const lanes *)(factors + j);
}

static void divide(float *row, size_t width, float divisor)
{
    for (size_t j = 0; j < width; j += LANES)
        *(lanes *)(row + j) *= 1 / divisor;
}

static void cholesky(struct mfl_matrix matrix, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        float *row = mfl_matrix_row(matrix, i), least = LEAST_PIVOT * row[i];
        add_terms(row, (struct terms){matrix.values + i, matrix.values, NULL, matrix.width, matrix.width, i, -1});
        row[i] = row[i] < least ? least : row[i];
        divide(row, matrix.width, sqrtf(row[i]));
        memset(row, 0, i * sizeof *row);
    }
}

static void whiten(struct mfl_matrix factor, struct mfl_matrix rows, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        float *row = mfl_matrix_row(rows, i);
        add_terms(row, (struct terms){factor.values + i, rows.values, NULL, factor.width, rows.width, i, -1});
        divide(row, rows.width, mfl_matrix_row(factor, i)[i]);
    }
}

const struct mfl_kernel KERNEL = {KERNEL_NAME, cost, tally, combine, gram, scale, cholesky, whiten};
