/* Holds every kernel that this processor can run against the scalar reference, and the reference against the
 * definition. It needs only libc, so that it can be cross-built and run under emulation. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "maps/estimator/kernel/kernel.h"
#include "proto/base/random.h"

enum { MOST = 600, GUARD = 40, SENSORS = 7, ROWS = 9, WIDEST = 12 * MFL_ROW_STEP };

static float draws[MFL_POSE_AXES][MOST + 1];
static struct mfl_patch patches[SENSORS];
static struct mfl_cloud cloud;
static float numbers[WIDEST * WIDEST], factors[WIDEST];

static void fill(struct mfl_random *random, float *values, size_t count, double size)
{
    for (size_t i = 0; i < count; i++)
        values[i] = (float)(size * mfl_random_normal(random));
}

static void make_case(void)
{
    struct mfl_random random = {1};
    for (int axis = 0; axis < MFL_POSE_AXES; axis++) {
        fill(&random, draws[axis], MOST + 1, 1);
        fill(&random, cloud.spread[axis], MFL_POSE_AXES, 0.02);
        cloud.draws[axis] = draws[axis] + axis % 2; /* Unaligned too. */
    }
    for (struct mfl_patch *patch = patches; patch < patches + SENSORS; patch++) {
        fill(&random, patch->arm_m, 3, 0.3);
        fill(&random, patch->seen_ut, 3, 20);
        for (int term = 0; term < MFL_PATCH_TERMS; term++)
            fill(&random, patch->field_ut[term], 3, 10);
        memcpy(patch->field_ut[0], patch->seen_ut, sizeof patch->seen_ut);
        patch->weight = 0.2f;
        patch->ceiling = 2; /* About half the samples reach it. */
    }
    fill(&random, numbers, (size_t)WIDEST * WIDEST, 1);
    fill(&random, factors, WIDEST, 1);
}

/* Rodrigues' formula, by the angle that Cayley's stands for. */
static void turn(const double rotation[3], const float v[3], double out[3])
{
    double length = sqrt(rotation[0] * rotation[0] + rotation[1] * rotation[1] + rotation[2] * rotation[2]);
    double angle = 2 * atan(length / 2);
    double along = (rotation[0] * v[0] + rotation[1] * v[1] + rotation[2] * v[2]) / (length * length);
    for (int i = 0, j = 1, k = 2; i < 3; j = k, k = i, i++)
        out[i] = v[i] * cos(angle) + (rotation[j] * v[k] - rotation[k] * v[j]) / length * sin(angle) +
                 rotation[i] * along * (1 - cos(angle));
}

static double defined_cost(size_t sample)
{
    double offset[MFL_POSE_AXES] = {0}, cost = 0;
    for (int axis = 0; axis < MFL_POSE_AXES; axis++)
        for (int k = 0; k < MFL_POSE_AXES; k++)
            offset[axis] += cloud.spread[axis][k] * cloud.draws[k][sample];
    for (const struct mfl_patch *patch = patches; patch < patches + SENSORS; patch++) {
        double arm[3], seen[3], misfit = 0;
        turn(offset + 3, patch->arm_m, arm);
        turn(offset + 3, patch->seen_ut, seen);
        double x = offset[0] + arm[0] - patch->arm_m[0], y = offset[1] + arm[1] - patch->arm_m[1];
        double z = offset[2] + arm[2] - patch->arm_m[2];
        double terms[MFL_PATCH_TERMS] = {1, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z};
        for (int axis = 0; axis < 3; axis++) {
            double residual = -seen[axis];
            for (int term = 0; term < MFL_PATCH_TERMS; term++)
                residual += terms[term] * patch->field_ut[term][axis];
            misfit += residual * residual;
        }
        cost += fmin(patch->weight * misfit, patch->ceiling);
    }
    return cost;
}

static bool near(double got, double want, double tolerance)
{
    return fabs(got - want) <= tolerance * (1 + fabs(want));
}

static bool costs_agree(const struct mfl_kernel *kernel)
{
    float got[MOST + GUARD], want[MOST + GUARD];
    for (size_t i = 0; i < MOST + GUARD; i++)
        got[i] = want[i] = -1;
    mfl_kernel_scalar.cost(&cloud, patches, SENSORS, want);
    kernel->cost(&cloud, patches, SENSORS, got);
    for (size_t i = 0; i < MOST + GUARD; i++)
        if (i < cloud.count ? !near(got[i], want[i], 1e-5) : got[i] != -1)
            return false;
    if (!near(got[cloud.count - 1], defined_cost(cloud.count - 1), 1e-4))
        return false;

    struct mfl_tally tally = kernel->tally(&cloud, want);
    double least = INFINITY, weight = 0, sums[MFL_POSE_AXES] = {0};
    for (size_t i = 0; i < cloud.count; i++)
        least = fmin(least, want[i]);
    for (size_t i = 0; i < cloud.count; i++) {
        weight += exp(least - want[i]);
        for (int axis = 0; axis < MFL_POSE_AXES; axis++)
            sums[axis] += exp(least - want[i]) * cloud.draws[axis][i];
    }
    for (int axis = 0; axis < MFL_POSE_AXES; axis++)
        if (!near(tally.draws[axis], sums[axis], 1e-4))
            return false;
    return tally.least_cost == least && near(tally.weight, weight, 1e-4);
}

static bool rows_agree(const struct mfl_kernel *kernel, size_t width)
{
    static float values[WIDEST * WIDEST];
    struct mfl_matrix matrix = {numbers, width};
    struct mfl_row row = {.count = ROWS, .states = {3, 1, 4, 1, 5, 9, 2, 6, 5}};
    memcpy(row.slopes, factors, ROWS * sizeof *factors);
    memcpy(values, numbers, sizeof values);
    kernel->combine(values, matrix, factors, 2, ROWS);
    kernel->multiply((struct mfl_matrix){values + WIDEST, width}, &row, 1, matrix);
    for (size_t j = 0; j < WIDEST; j++) {
        double sum = numbers[j], product = j < width ? 0 : numbers[WIDEST + j];
        for (size_t r = 0; r < ROWS && j < width; r++) {
            sum += factors[2 * r] * numbers[r * width + j];
            product += factors[r] * numbers[row.states[r] * width + j];
        }
        if (!near(values[j], sum, 1e-5) || !near(values[WIDEST + j], product, 1e-5))
            return false;
    }

    kernel->transpose((struct mfl_matrix){values, mfl_row_width(ROWS)}, matrix, ROWS);
    for (size_t at = 0; at < ROWS * width; at++)
        if (values[at % width * mfl_row_width(ROWS) + at / width] != numbers[at])
            return false;

    memcpy(values, numbers, sizeof values);
    kernel->scale((struct mfl_matrix){values, width}, factors, width);
    for (size_t i = 0; i < (size_t)WIDEST * WIDEST; i++)
        if (!near(values[i], numbers[i] * (i < width * width ? factors[i / width] * factors[i % width] : 1), 1e-6))
            return false;
    return true;
}

static bool gram_agrees(const struct mfl_kernel *kernel, size_t width, size_t count)
{
    static float sum[WIDEST * WIDEST];
    for (size_t i = 0; i < (size_t)WIDEST * WIDEST; i++)
        sum[i] = 1;
    kernel->gram((struct mfl_matrix){sum, width}, -1, (struct mfl_matrix){numbers, width}, count);
    for (size_t at = 0; at < (size_t)WIDEST * WIDEST; at++) {
        size_t i = at / width, j = at % width;
        double want = 1;
        for (size_t r = 0; r < count && i < width; r++)
            want -= numbers[r * width + i] * numbers[r * width + j];
        if (!near(sum[at], want, 1e-5) || (i < width && sum[at] != sum[j * width + i]))
            return false;
    }
    return true;
}

/* Whether U' times `solved` is `given` again. */
static bool undoes(struct mfl_matrix factor, struct mfl_matrix solved, const float *given, size_t count)
{
    for (size_t at = 0; at < count * solved.width; at++) {
        size_t i = at / solved.width, j = at % solved.width;
        double sum = 0;
        for (size_t k = 0; k <= i; k++)
            sum += mfl_matrix_row(factor, k)[i] * mfl_matrix_row(solved, k)[j];
        if ((solved.values != factor.values || j >= i) && !near(sum, given[at], 1e-3))
            return false;
    }
    return true;
}

static bool factors_agree(const struct mfl_kernel *kernel, size_t width)
{
    static float given[WIDEST * WIDEST], values[WIDEST * WIDEST], whitened[WIDEST * WIDEST];
    struct mfl_matrix factor = {values, width}, rows = {whitened, WIDEST + MFL_ROW_STEP - width};
    size_t count = width - 3;
    for (size_t i = 0; i < width * width; i++)
        given[i] = (float)(i / width == i % width);
    mfl_kernel_scalar.gram((struct mfl_matrix){given, width}, 1, (struct mfl_matrix){numbers, width}, ROWS);
    memcpy(values, given, sizeof values);
    memcpy(whitened, numbers, sizeof whitened);
    kernel->cholesky(factor, count);
    kernel->whiten(factor, rows, count);
    return undoes(factor, factor, given, count) && undoes(factor, rows, numbers, count);
}

static bool check(const struct mfl_kernel *kernel)
{
    for (cloud.count = 1; cloud.count <= MOST; cloud.count++)
        if (!costs_agree(kernel)) {
            printf("FAILED %s: the costs or tally of %zu samples\n", kernel->name, cloud.count);
            return false;
        }
    for (size_t width = MFL_ROW_STEP; width <= WIDEST; width += MFL_ROW_STEP)
        if (!rows_agree(kernel, width) || !gram_agrees(kernel, width, 1) || !gram_agrees(kernel, width, ROWS) ||
            !factors_agree(kernel, width)) {
            printf("FAILED %s: rows of %zu\n", kernel->name, width);
            return false;
        }
    printf("%s: agrees with the reference\n", kernel->name);
    return true;
}

int main(void)
{
    bool passed = true;
    make_case();
    for (size_t rank = 0; mfl_kernel(rank); rank++)
        passed &= check(mfl_kernel(rank));
    return !passed;
}
