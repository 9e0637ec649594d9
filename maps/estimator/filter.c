#include "maps/estimator/filter.h"

#include <math.h>
#include <string.h>

#include "proto/base/memory.h"

static struct mfl_matrix new_matrix(size_t rows, size_t width)
{
    return (struct mfl_matrix){mfl_alloc_aligned(rows * width, sizeof(float)), width};
}

void mfl_filter_init(struct mfl_filter *filter, size_t width, size_t most_rows)
{
    *filter = (struct mfl_filter){.kernel = mfl_kernel(0),
                                  .rows = mfl_alloc(most_rows, sizeof *filter->rows),
                                  .cross = new_matrix(most_rows, width),
                                  .innovation = new_matrix(most_rows, mfl_row_width(most_rows + 1)),
                                  .factor = new_matrix(most_rows, mfl_row_width(most_rows + 1)),
                                  .factors = mfl_alloc(width, sizeof(float))};
}

void mfl_filter_release(struct mfl_filter *filter)
{
    free(filter->rows);
    free(filter->cross.values);
    free(filter->innovation.values);
    free(filter->factor.values);
    free(filter->factors);
}

struct mfl_row *mfl_filter_row(struct mfl_filter *filter, double residual, double variance)
{
    struct mfl_row *row = &filter->rows[filter->row_count++];
    row->residual = (float)residual;
    row->variance = (float)variance;
    row->count = 0;
    return row;
}

void mfl_filter_innovate(struct mfl_filter *filter, const struct mfl_gaussian *gaussian)
{
    size_t count = filter->row_count;
    filter->innovation.width = filter->factor.width = mfl_row_width(count + 1);
    memset(filter->cross.values, 0, count * filter->cross.width * sizeof(float));
    memset(filter->innovation.values, 0, count * filter->innovation.width * sizeof(float));
    for (size_t i = 0; i < count; i++) {
        const struct mfl_row *row = &filter->rows[i];
        float *out = mfl_matrix_row(filter->innovation, i);
        filter->kernel->combine(mfl_matrix_row(filter->cross, i), gaussian->covariance, row->slopes, row->states,
                                row->count);
        for (size_t j = 0; j <= i; j++) {
            const float *cross = mfl_matrix_row(filter->cross, j);
            float sum = 0;
            for (size_t k = 0; k < row->count; k++)
                sum += row->slopes[k] * cross[row->states[k]];
            out[j] = mfl_matrix_row(filter->innovation, j)[i] = sum;
        }
        out[i] += row->variance;
        out[count] = row->residual;
    }
}

void mfl_filter_propagate(struct mfl_filter *filter, struct mfl_gaussian *gaussian)
{
    struct mfl_matrix covariance = gaussian->covariance;
    size_t count = filter->row_count;
    mfl_filter_innovate(filter, gaussian);
    memcpy(covariance.values, filter->cross.values, count * covariance.width * sizeof(float));
    for (size_t i = 0; i < count; i++)
        memcpy(mfl_matrix_row(covariance, i), mfl_matrix_row(filter->innovation, i), count * sizeof(float));
    for (size_t i = count; i < covariance.width; i++)
        for (size_t j = 0; j < count; j++)
            mfl_matrix_row(covariance, i)[j] = mfl_matrix_row(covariance, j)[i];
}

void mfl_filter_fade(const struct mfl_filter *filter, struct mfl_gaussian *gaussian, const float *kept)
{
    for (size_t i = 0; i < gaussian->covariance.width; i++)
        gaussian->mean[i] *= kept[i];
    filter->kernel->scale(gaussian->covariance, kept);
}

struct mfl_matrix mfl_filter_draft(struct mfl_filter *filter)
{
    memcpy(filter->factor.values, filter->innovation.values, filter->row_count * filter->factor.width * sizeof(float));
    return filter->factor;
}

struct mfl_likelihood mfl_filter_factor(struct mfl_filter *filter)
{
    double determinant = 1, cost = 0, nis = 0;
    filter->kernel->cholesky(filter->factor, filter->row_count);
    for (size_t i = 0; i < filter->row_count; i++) {
        const float *row = mfl_matrix_row(filter->factor, i);
        nis += (double)row[filter->row_count] * row[filter->row_count];
        determinant *= row[i];
        if (i % 32 == 31) /* Before the product leaves a double's range. */
            cost += log(determinant), determinant = 1;
    }
    return (struct mfl_likelihood){cost + log(determinant) + nis / 2, nis};
}

void mfl_filter_correct(struct mfl_filter *filter, struct mfl_gaussian *gaussian)
{
    size_t count = filter->row_count;
    filter->kernel->whiten(filter->factor, filter->cross, count);
    for (size_t i = 0; i < count; i++)
        filter->kernel->combine(gaussian->mean, filter->cross, mfl_matrix_row(filter->factor, i) + count,
                                &(uint16_t){(uint16_t)i}, 1);
    filter->kernel->gram(gaussian->covariance.values, -1, filter->cross, count);
}

void mfl_filter_merge(const struct mfl_filter *filter, struct mfl_gaussian *into, const struct mfl_gaussian *other,
                      const float *apart, double share)
{
    size_t width = into->covariance.width;
    float *spread = filter->factors, weight = (float)share, root = (float)sqrt(1 - share);
    for (size_t i = 0; i < width; i++) {
        into->mean[i] += weight * apart[i];
        spread[i] = root;
    }
    filter->kernel->scale(into->covariance, spread);
    filter->kernel->combine(into->covariance.values, (struct mfl_matrix){other->covariance.values, width * width},
                            &weight, &(uint16_t){0}, 1);
    for (size_t i = 0; i < width; i++)
        spread[i] = root * sqrtf(weight) * apart[i];
    filter->kernel->gram(into->covariance.values, 1, (struct mfl_matrix){spread, width}, 1);
}

const float *mfl_filter_narrow(struct mfl_filter *filter, struct mfl_gaussian *gaussian, double share)
{
    mfl_filter_innovate(filter, gaussian);
    float scale = (float)sqrt(share / filter->innovation.values[0]);
    for (size_t i = 0; i < filter->cross.width; i++)
        filter->cross.values[i] *= scale;
    filter->kernel->gram(gaussian->covariance.values, -1, filter->cross, 1);
    return filter->cross.values;
}

/* By the power method, from the widest axis. Where it converges slowly, all directions are nearly as wide. */
double mfl_widest_variance(struct mfl_matrix covariance, size_t first, size_t count, struct vec3 *direction)
{
    struct mat3 block = {{{0}}};
    int widest = 0;
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < count; j++)
            block.m[i][j] = mfl_matrix_row(covariance, first + i)[first + j];
        widest = block.m[i][i] > block.m[widest][widest] ? (int)i : widest;
    }
    struct vec3 along = mat3_apply(&block, mat3_apply(&block, mat3_column(&block, widest)));
    *direction = vec3_scale(along, 1 / vec3_norm(along));
    return vec3_norm(mat3_apply(&block, *direction));
}
