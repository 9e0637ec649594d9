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
                                  .cross = new_matrix(mfl_row_width(most_rows), width),
                                  .turned = new_matrix(width, mfl_row_width(most_rows + 1)),
                                  .innovation = new_matrix(most_rows, mfl_row_width(most_rows + 1)),
                                  .factor = new_matrix(most_rows, mfl_row_width(most_rows + 1)),
                                  .factors = mfl_alloc(width, sizeof(float))};
}

void mfl_filter_release(struct mfl_filter *filter)
{
    free(filter->rows);
    free(filter->cross.values);
    free(filter->turned.values);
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
    filter->cross.width = gaussian->span;
    filter->turned.width = filter->innovation.width = filter->factor.width = mfl_row_width(count + 1);
    filter->kernel->multiply(filter->cross, filter->rows, count, gaussian->covariance);
    filter->kernel->transpose(filter->turned, filter->cross, count);
    filter->kernel->multiply(filter->innovation, filter->rows, count, filter->turned);
    for (size_t i = 0; i < count; i++) {
        float *out = mfl_matrix_row(filter->innovation, i);
        out[i] += filter->rows[i].variance;
        out[count] = filter->rows[i].residual;
    }
}

void mfl_filter_propagate(struct mfl_filter *filter, struct mfl_gaussian *gaussian)
{
    size_t count = filter->row_count, whole = (count + 3) / 4 * 4;
    mfl_filter_innovate(filter, gaussian);
    struct mfl_matrix covariance = gaussian->covariance, rows = filter->cross;
    /* The new rows, made up to a multiple of four with old ones, become the columns too. */
    for (size_t i = count; i < whole; i++)
        memcpy(mfl_matrix_row(rows, i), mfl_matrix_row(covariance, i), rows.width * sizeof(float));
    for (size_t i = 0; i < count; i++) {
        float *row = mfl_matrix_row(rows, i);
        for (size_t j = i; j < whole; j++)
            mfl_matrix_row(rows, j)[i] = row[j] = j < count ? mfl_matrix_row(filter->innovation, i)[j] : row[j];
        memcpy(mfl_matrix_row(covariance, i), row, rows.width * sizeof(float));
    }
    filter->kernel->transpose(covariance, rows, count);
}

void mfl_filter_fade(const struct mfl_filter *filter, struct mfl_gaussian *gaussian, const float *kept)
{
    for (size_t i = 0; i < gaussian->span; i++)
        gaussian->mean[i] *= kept[i];
    filter->kernel->scale(gaussian->covariance, kept, gaussian->span);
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
    filter->kernel->combine(gaussian->mean, filter->cross, filter->factor.values + count, filter->factor.width, count);
    filter->kernel->gram(gaussian->covariance, -1, filter->cross, count);
}

/* x[state] += factor * x[by], in the covariance alone. */
static void shear(struct mfl_gaussian *gaussian, size_t state, size_t by, float factor)
{
    struct mfl_matrix covariance = gaussian->covariance;
    float *row = mfl_matrix_row(covariance, state);
    const float *other = mfl_matrix_row(covariance, by);
    for (size_t j = 0; j < covariance.width; j++)
        row[j] += factor * other[j];
    row[state] += factor * row[by];
    for (size_t j = 0; j < covariance.width; j++)
        mfl_matrix_row(covariance, j)[state] = row[j];
}

void mfl_filter_decouple(struct mfl_gaussian *gaussian, const struct mfl_row *row, const size_t errors[2], size_t first,
                         size_t count)
{
    struct mfl_matrix covariance = gaussian->covariance;
    const float *a = mfl_matrix_row(covariance, errors[0]), *b = mfl_matrix_row(covariance, errors[1]);
    float with_a = 0, with_b = 0, slopes2 = 0;
    for (size_t k = 0; k < row->count; k++) {
        with_a += row->slopes[k] * a[row->states[k]];
        with_b += row->slopes[k] * b[row->states[k]];
        slopes2 += row->states[k] - first < count ? row->slopes[k] * row->slopes[k] : 0;
    }
    float aa = a[errors[0]], ab = a[errors[1]], bb = b[errors[1]], scale = 1 / ((aa * bb - ab * ab) * slopes2);
    for (size_t k = 0; k < row->count; k++) {
        size_t state = row->states[k];
        if (state - first >= count)
            continue;
        shear(gaussian, state, errors[0], row->slopes[k] * scale * (ab * with_b - bb * with_a));
        shear(gaussian, state, errors[1], row->slopes[k] * scale * (ab * with_a - aa * with_b));
    }
}

void mfl_filter_merge(const struct mfl_filter *filter, struct mfl_gaussian *into, const struct mfl_gaussian *other,
                      const float *apart, double share)
{
    size_t width = into->covariance.width;
    into->span = MFL_MAX(into->span, other->span);
    float *spread = filter->factors, weight = (float)share, root = (float)sqrt(1 - share);
    for (size_t i = 0; i < width; i++) {
        into->mean[i] += weight * apart[i];
        spread[i] = root;
    }
    filter->kernel->scale(into->covariance, spread, width);
    filter->kernel->combine(into->covariance.values, (struct mfl_matrix){other->covariance.values, width * width},
                            &weight, 0, 1);
    for (size_t i = 0; i < width; i++)
        spread[i] = root * sqrtf(weight) * apart[i];
    filter->kernel->gram(into->covariance, 1, (struct mfl_matrix){spread, width}, 1);
}

const float *mfl_filter_narrow(struct mfl_filter *filter, struct mfl_gaussian *gaussian, double share)
{
    mfl_filter_innovate(filter, gaussian);
    float scale = (float)sqrt(share / filter->innovation.values[0]);
    for (size_t i = 0; i < filter->cross.width; i++)
        filter->cross.values[i] *= scale;
    filter->kernel->gram(gaussian->covariance, -1, filter->cross, 1);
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
