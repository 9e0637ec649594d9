/* The field as a Gaussian process. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "maps/fit/survey/segments.h"

/* ---- The prior. The field is the gradient of a random potential, and so free of curl. The potential has two parts,
 * each with the covariance 1 / distance softened by a length, whose spectrum falls as that of steel at a distance does.
 *
 * The second part is alike in all directions. So is the first in a volume; but over a floor it is the field of steel
 * underfoot: the distance is that to the other place's mirror image below. That field is free of divergence too, its
 * vertical component follows from the horizontal ones, and it fades with height. */

#define MFL_SCALES 2

struct mfl_gp_prior {
    struct mfl_scale {
        double sigma_ut, length_m;
    } scales[MFL_SCALES];
    double segment_ut; /* The error of one segment on its own. */
    double pass_ut;    /* The error that neighbouring segments of one pass share, as from an error of pose. */
    bool over_floor;   /* Heights then count from the surface in which the sensors ride. */
};

/* Positions about a nearby origin, laid out for vector instructions. */
struct mfl_sites {
    size_t count;
    float *x_m, *y_m, *z_m;
};

/* Per axis. */
double mfl_prior_variance(const struct mfl_gp_prior *prior);
/* The same at a height above the sensors' surface. */
double mfl_prior_variance_at(const struct mfl_gp_prior *prior, double height_m);
/* The lowest height that may be given to the functions here. Further down, one would come near the steel. */
double mfl_prior_lowest_m(const struct mfl_gp_prior *prior);
/* The length of the Gaussian kernel whose field has the same ratio of size to gradient. */
double mfl_prior_length_m(const struct mfl_gp_prior *prior);

/* columns[a][b * sites->count + i] becomes the covariance of component a at the place with component b at site i. */
void mfl_kernel_columns(const struct mfl_gp_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                        float *const columns[3]);
/* The same columns times the weights, without storing them. */
void mfl_kernel_apply(const struct mfl_gp_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                      const float *weights, float field_ut[3]);

/* ---- A bin pools the segments in one small cube. Bins are the observations of a Gaussian process, so its cost depends
 * on the area, however often that was driven over. */

#define MFL_PASS_SLOTS 16

struct mfl_bin {
    struct vec3 position_m, field_ut;
    double spread_m2; /* The variance of its readings' places, along x and along y. */
    double weight;    /* The number of segments, each divided by its sensor's noise share. */
    /* How much of each pass's own error the bin inherits. Passes beyond the slots share them. */
    float pass_shares[MFL_PASS_SLOTS];
    size_t pass;         /* Of its first segment, counted within the selection. */
    size_t first, count; /* Its segments in the selection. */
};

/* Release with free(items). */
struct mfl_bins {
    struct mfl_bin *items;
    size_t count, capacity;
};

enum mfl_pooling {
    MFL_POOL_ALL,
    MFL_POOL_EACH_PASS,
    MFL_POOL_EACH_SENSOR, /* And each pass. */
};

/* Reorders the selection so that each bin's segments lie together. Bins of separate passes come in order of pass. */
struct mfl_bins mfl_bins_pool(struct mfl_selection *selection, const double *noise_shares, double side_m,
                              enum mfl_pooling pooling);
/* Keeps, in their order, at most `most` bins: those nearest to the box. Returns the distance up to which all were
 * kept. */
double mfl_bins_keep_nearest(struct mfl_bins *bins, struct mfl_box box, size_t most);

/* ---- An exact Gaussian process on a few hundred bins, in single precision. Vectors over the bins hold all x
 * components, then all y, then all z; matrices are stored by column. */

struct mfl_gp {
    struct mfl_gp_prior prior;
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
struct mfl_gp mfl_gp_fit(const struct mfl_gp_prior *prior, const struct mfl_bins *bins);
void mfl_gp_free(struct mfl_gp *gp);

struct vec3 mfl_gp_field(const struct mfl_gp *gp, struct vec3 place_m);
/* Of the field's error at each place, averaged over the axes. */
void mfl_gp_variances(const struct mfl_gp *gp, const struct vec3 *places_m, size_t count, float *variances_ut2);
/* A prior holds on average. This is how many times its variances the bins around a place call for. */
double mfl_gp_roughness(const struct mfl_gp *gp, struct vec3 place_m);
/* Differentiates along the first `axes` axes at each of the bins that it was fitted to. Adds the field's gradient to
 * gradients[bin], and unless determinant_gradients is NULL sets determinant_gradients[bin] to how half of
 * log_determinant changes with its place. */
void mfl_gp_differentiate(const struct mfl_gp *gp, const struct mfl_bins *bins, int axes, struct mat3 *gradients,
                          struct vec3 *determinant_gradients);
/* Turns each column v into L^-1 (v - its mean), so that dot products weigh columns as the process does. */
void mfl_gp_whiten(const struct mfl_gp *gp, float *columns, size_t count);
