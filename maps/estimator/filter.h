/* The Kalman filter's arithmetic, for any state and any sensor. Single precision halves both the time and the memory,
 * and suffices because large quantities, such as the position, are kept outside and only their errors in here. */
#pragma once

#include "maps/estimator/kernel/kernel.h"
#include "proto/geometry.h"

struct mfl_gaussian {
    float *mean;
    struct mfl_matrix covariance; /* Square. States past those in use stay zero. */
    size_t span; /* A multiple of MFL_ROW_STEP. The states past it are tied to no others, and are left alone. */
};

static inline float *mfl_variance(const struct mfl_gaussian *gaussian, size_t state)
{
    return mfl_matrix_row(gaussian->covariance, state) + state;
}

static inline void mfl_widen(const struct mfl_gaussian *gaussian, size_t first, size_t count, double variance)
{
    for (size_t i = first; i < first + count; i++)
        *mfl_variance(gaussian, i) += (float)variance;
}

static inline void mfl_row_add(struct mfl_row *row, size_t state, double slope)
{
    row->states[row->count] = (uint16_t)state;
    row->slopes[row->count] = (float)slope;
    row->count += slope != 0;
}

/* Room to work in, for any number of Gaussians on one thread at a time. */
struct mfl_filter {
    const struct mfl_kernel *kernel;
    size_t row_count;
    struct mfl_row *rows;
    struct mfl_matrix cross;      /* H P */
    struct mfl_matrix turned;     /* P H' */
    struct mfl_matrix innovation; /* [S | r], with S = H P H' + R */
    struct mfl_matrix factor;     /* Of that, or of it with more noise. */
    float *factors;               /* One for each state. */
};

struct mfl_likelihood {
    double cost; /* The negative logarithm, but for a constant. */
    double nis;  /* The normalised innovation squared: r' S^-1 r. */
};

void mfl_filter_init(struct mfl_filter *filter, size_t width, size_t most_rows);
void mfl_filter_release(struct mfl_filter *filter);

/* Appends a row with no terms yet. Setting row_count to 0 begins anew. */
struct mfl_row *mfl_filter_row(struct mfl_filter *filter, double residual, double variance);
/* P = F P F', where the rows are the first of F and the rest of it is the identity. */
void mfl_filter_propagate(struct mfl_filter *filter, struct mfl_gaussian *gaussian);
/* x = diag(kept) x */
void mfl_filter_fade(const struct mfl_filter *filter, struct mfl_gaussian *gaussian, const float *kept);

/* An update is these four in turn. Between the second and the third, noise may be added to the draft, and those two
 * may be repeated to compare explanations. */
void mfl_filter_innovate(struct mfl_filter *filter, const struct mfl_gaussian *gaussian);
struct mfl_matrix mfl_filter_draft(struct mfl_filter *filter);
struct mfl_likelihood mfl_filter_factor(struct mfl_filter *filter);
void mfl_filter_correct(struct mfl_filter *filter, struct mfl_gaussian *gaussian);

/* Makes a row say nothing of two errors of its sensor. What it would have said of them is put down to the
 * `count` states from `first` instead, which must be in the row. */
void mfl_filter_decouple(struct mfl_gaussian *gaussian, const struct mfl_row *row, const size_t errors[2], size_t first,
                         size_t count);

/* Gives `into` the moments of a mixture in which `other`, with its mean `apart` from into's, has this share. */
void mfl_filter_merge(const struct mfl_filter *filter, struct mfl_gaussian *into, const struct mfl_gaussian *other,
                      const float *apart, double share);
/* Takes a share of the variance along the one row away. Returns one standard deviation of what was taken, in every
 * state: the shift by which copies of the narrowed Gaussian make up for it. */
const float *mfl_filter_narrow(struct mfl_filter *filter, struct mfl_gaussian *gaussian, double share);
/* Of two or three states from `first`, the largest variance in any direction, and that direction. */
double mfl_widest_variance(struct mfl_matrix covariance, size_t first, size_t count, struct vec3 *direction);
