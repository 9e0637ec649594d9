/* The prior. The field is the gradient of a random potential, and so free of curl. The potential has two parts, each
 * with the covariance 1 / distance softened by a length, whose spectrum falls as that of steel at a distance does.
 *
 * The second part is alike in all directions. So is the first in a volume; but over a floor it is the field of steel
 * underfoot: the distance is that to the other place's mirror image below. That field is free of divergence too, its
 * vertical component follows from the horizontal ones, and it fades with height. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define MFL_SCALES 2

struct mfl_prior {
    struct mfl_scale {
        double sigma_ut, length_m;
    } scales[MFL_SCALES];
    double stroke_ut; /* The error of one stroke on its own. */
    double pass_ut;   /* The error that neighbouring strokes of one pass share, as from an error of pose. */
    bool over_floor;  /* Heights then count from the surface in which the sensors ride. */
};

/* Positions about a nearby origin, laid out for vector instructions. */
struct mfl_sites {
    size_t count;
    float *x_m, *y_m, *z_m;
};

/* Per axis. */
double mfl_prior_variance(const struct mfl_prior *prior);
/* The same at a height above the sensors' surface. */
double mfl_prior_variance_at(const struct mfl_prior *prior, double height_m);
/* The lowest height that may be given to the functions here. Further down, one would come near the steel. */
double mfl_prior_lowest_m(const struct mfl_prior *prior);
/* The length of the Gaussian kernel whose field has the same ratio of size to gradient. */
double mfl_prior_length_m(const struct mfl_prior *prior);

/* columns[a][b * sites->count + i] becomes the covariance of component a at the place with component b at site i. */
void mfl_kernel_columns(const struct mfl_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                        float *const columns[3]);
/* The same columns times the weights, without storing them. */
void mfl_kernel_apply(const struct mfl_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                      const float *weights, float field_ut[3]);
