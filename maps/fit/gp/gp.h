/* An exact Gaussian process on a few hundred bins, in single precision. Vectors over the bins hold all x
 * components, then all y, then all z; matrices are stored by column. */
#pragma once

#include "maps/fit/gp/bins.h"
#include "maps/fit/gp/kernel.h"

struct mfl_gp {
    struct mfl_prior prior;
    struct vec3 origin_m;
    struct mat3 to_local; /* Over a floor, the process works in a frame that lies along it. */
    struct vec3 mean_ut;
    struct mfl_sites sites;
    int size;               /* Three per bin. */
    float *factor;          /* L, the Cholesky factor of the bins' covariance K. */
    float *weights;         /* K^-1 (field - mean) */
    double spread_m2;       /* Of the bins, on average. The process sees a field that is blurred by this much. */
    double misfit;          /* (field - mean)' K^-1 (field - mean): about `size` where the prior is true. */
    float *misfits;         /* Each bin's part in that, given the bins before it. */
    double log_determinant; /* Of K. */
    bool solved;            /* If K could not be factorised, the rest is finite but means nothing. */
};

/* Takes at least one bin. */
struct mfl_gp mfl_gp_fit(const struct mfl_prior *prior, const struct mfl_bins *bins);
void mfl_gp_free(struct mfl_gp *gp);

struct vec3 mfl_gp_field(const struct mfl_gp *gp, struct vec3 place_m);
/* Of the field's error at each place, averaged over the axes. */
void mfl_gp_variances(const struct mfl_gp *gp, const struct vec3 *places_m, size_t count, float *variances_ut2);
/* A prior holds on average. This is how many times its variances the bins around a place call for. */
double mfl_gp_roughness(const struct mfl_gp *gp, struct vec3 place_m);
/* Differentiates along the first `axes` axes at each of the bins that it was fitted to. Adds the field's gradient to
 * gradients[bin], and unless slopes is NULL sets slopes[bin] to how half of log_determinant changes with its place. */
void mfl_gp_differentiate(const struct mfl_gp *gp, const struct mfl_bins *bins, int axes, struct mat3 *gradients,
                          struct vec3 *slopes);
/* Turns each column v into L^-1 (v - its mean), so that dot products weigh columns as the process does. */
void mfl_gp_whiten(const struct mfl_gp *gp, float *columns, size_t count);
