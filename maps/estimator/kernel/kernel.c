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

/* A sum of factors[k * factor_step] times row indices[k], or row k where there are no indices. With a sign of 0 it is
 * the result, and otherwise out = gain * (out + sign * the sum). */
struct terms {
    const float *factors, *rows;
    const uint16_t *indices;
    size_t factor_step, width, count;
    float sign, gain;
};

/* `count` is a constant at each call. */
__attribute__((always_inline)) static inline void sum_stretch(float *out, struct terms terms, size_t first,
                                                              size_t count)
{
    lanes held[SUMS] = {0};
    for (size_t k = 0; k < terms.count; k++) {
        const lanes *row = (const lanes *)(terms.rows + (terms.indices ? terms.indices[k] : k) * terms.width + first);
        for (size_t j = 0; j < count; j++)
            held[j] += terms.factors[k * terms.factor_step] * row[j];
    }
    for (size_t j = 0; j < count; j++) {
        if (terms.sign != 0)
            held[j] = terms.gain * (((const lanes *)(out + first))[j] + terms.sign * held[j]);
        ((lanes *)(out + first))[j] = held[j];
    }
}

__attribute__((always_inline)) static inline void sum_terms(float *out, struct terms terms, size_t first, size_t end)
{
    const size_t step = LANES;
    for (; first + SUMS * step <= end; first += SUMS * step)
        sum_stretch(out, terms, first, SUMS);
    for (; first + 4 * step <= end; first += 4 * step)
        sum_stretch(out, terms, first, 4);
    if (first + 3 * step == end)
        sum_stretch(out, terms, first, 3);
    else if (first + 2 * step == end)
        sum_stretch(out, terms, first, 2);
    else if (first + step == end)
        sum_stretch(out, terms, first, 1);
}

static void multiply(struct mfl_matrix out, const struct mfl_row *rows, size_t count, struct mfl_matrix matrix)
{
    for (size_t i = 0; i < count; i++)
        sum_terms(mfl_matrix_row(out, i),
                  (struct terms){rows[i].slopes, matrix.values, rows[i].states, 1, matrix.width, rows[i].count, 0, 0},
                  0, out.width);
}

static void combine(float *sum, struct mfl_matrix rows, const float *factors, size_t factor_step, size_t count)
{
    sum_terms(sum, (struct terms){factors, rows.values, NULL, factor_step, rows.width, count, 1, 1}, 0, rows.width);
}

typedef float quad __attribute__((vector_size(4 * sizeof(float)), aligned(sizeof(float)), may_alias));

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (int __attribute__((vector_size(sizeof(quad))))){__VA_ARGS__})
#endif

/* Transposes four rows by four columns. */
static inline void turn_block(float *out, size_t out_width, const float *in, size_t in_width)
{
    quad a = *(const quad *)in, b = *(const quad *)(in + in_width);
    quad c = *(const quad *)(in + 2 * in_width), d = *(const quad *)(in + 3 * in_width);
    quad ab_low = SHUFFLE(a, b, 0, 4, 1, 5), ab_high = SHUFFLE(a, b, 2, 6, 3, 7);
    quad cd_low = SHUFFLE(c, d, 0, 4, 1, 5), cd_high = SHUFFLE(c, d, 2, 6, 3, 7);
    *(quad *)out = SHUFFLE(ab_low, cd_low, 0, 1, 4, 5);
    *(quad *)(out + out_width) = SHUFFLE(ab_low, cd_low, 2, 3, 6, 7);
    *(quad *)(out + 2 * out_width) = SHUFFLE(ab_high, cd_high, 0, 1, 4, 5);
    *(quad *)(out + 3 * out_width) = SHUFFLE(ab_high, cd_high, 2, 3, 6, 7);
}

static void transpose(struct mfl_matrix out, struct mfl_matrix rows, size_t count)
{
    for (size_t i = 0; i < count; i += 4)
        for (size_t j = 0; j < rows.width; j += 4)
            turn_block(mfl_matrix_row(out, j) + i, out.width, mfl_matrix_row(rows, i) + j, rows.width);
}

/* A block of rows is summed in registers. With many terms, it is quicker to mirror half of the blocks. */
static void gram(struct mfl_matrix sum, float sign, struct mfl_matrix rows, size_t count)
{
    const size_t width = rows.width;
    const int mirrored = count > MFL_ROW_STEP;
    for (size_t i = 0; i < width; i += MFL_ROW_STEP) {
        for (size_t j = mirrored ? i : 0; j < width; j += LANES) {
            lanes held[MFL_ROW_STEP] = {0};
            for (const float *row = rows.values; row < rows.values + count * width; row += width)
                for (size_t k = 0; k < MFL_ROW_STEP; k++)
                    held[k] += row[i + k] * *(const lanes *)(row + j);
            for (size_t k = 0; k < MFL_ROW_STEP; k++)
                *(lanes *)(mfl_matrix_row(sum, i + k) + j) += sign * held[k];
        }
        for (size_t j = i + MFL_ROW_STEP; j < width && mirrored; j += 4)
            for (size_t k = i; k < i + MFL_ROW_STEP; k += 4)
                turn_block(mfl_matrix_row(sum, j) + k, sum.width, mfl_matrix_row(sum, k) + j, sum.width);
    }
}

static void scale(struct mfl_matrix matrix, const float *restrict factors, size_t count)
{
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count; j += LANES)
            *(lanes *)(mfl_matrix_row(matrix, i) + j) *= factors[i] * *(const lanes *)(factors + j);
}

static void cholesky(struct mfl_matrix matrix, size_t count)
{
    const size_t width = matrix.width;
    for (size_t i = 0; i < count; i++) {
        float *row = mfl_matrix_row(matrix, i), pivot = row[i], least = LEAST_PIVOT * pivot;
        for (const float *above = matrix.values + i; above < row; above += width)
            pivot -= *above * *above;
        float root = sqrtf(pivot < least ? least : pivot);
        sum_terms(row, (struct terms){matrix.values + i, matrix.values, NULL, width, width, i, -1, 1 / root},
                  i / MFL_ROW_STEP * MFL_ROW_STEP, width);
        row[i] = root;
    }
}

static void whiten(struct mfl_matrix factor, struct mfl_matrix rows, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        float *row = mfl_matrix_row(rows, i), gain = 1 / mfl_matrix_row(factor, i)[i];
        sum_terms(row, (struct terms){factor.values + i, rows.values, NULL, factor.width, rows.width, i, -1, gain}, 0,
                  rows.width);
    }
}

const struct mfl_kernel KERNEL = {KERNEL_NAME, cost, tally, multiply, combine,
                                  transpose,   gram, scale, cholesky, whiten};
