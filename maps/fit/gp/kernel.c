#include "maps/fit/gp/kernel.h"

#include "proto/geometry.h"

#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define VECTORISED
#endif

struct shape {
    float variance[MFL_SCALES], curvature[MFL_SCALES];
};

/* The covariance over an offset d is across * I - along * d d'. */
struct coupling {
    float across, along;
};

double mfl_prior_variance(const struct mfl_prior *prior)
{
    double variance = 0;
    for (int s = 0; s < MFL_SCALES; s++)
        variance += square(prior->scales[s].sigma_ut);
    return variance;
}

double mfl_prior_length_m(const struct mfl_prior *prior)
{
    double steepness = 0;
    for (int s = 0; s < MFL_SCALES; s++)
        steepness += square(prior->scales[s].sigma_ut / prior->scales[s].length_m);
    return sqrt(mfl_prior_variance(prior) / steepness);
}

static struct shape shape_of(const struct mfl_prior *prior)
{
    struct shape shape;
    for (int s = 0; s < MFL_SCALES; s++) {
        shape.variance[s] = (float)square(prior->scales[s].sigma_ut);
        shape.curvature[s] = (float)(1 / (3 * square(prior->scales[s].length_m)));
    }
    return shape;
}

static inline struct coupling coupling_at(struct shape shape, float distance_m2)
{
    struct coupling sum = {0, 0};
    for (int s = 0; s < MFL_SCALES; s++) {
        float fall = 1 / (1 + shape.curvature[s] * distance_m2), across = shape.variance[s] * fall * sqrtf(fall);
        sum.across += across;
        sum.along += 3 * shape.curvature[s] * fall * across;
    }
    return sum;
}

VECTORISED void mfl_kernel_columns(const struct mfl_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                                   float *const columns[3])
{
    struct shape shape = shape_of(prior);
    size_t n = sites->count;
    const float *x = sites->x_m, *y = sites->y_m, *z = sites->z_m, px = place_m[0], py = place_m[1], pz = place_m[2];
    float *of_x = columns[0], *of_y = columns[1], *of_z = columns[2];
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        float dx = px - x[i], dy = py - y[i], dz = pz - z[i];
        struct coupling c = coupling_at(shape, dx * dx + dy * dy + dz * dz);
        of_x[i] = c.across - c.along * dx * dx;
        of_y[n + i] = c.across - c.along * dy * dy;
        of_z[2 * n + i] = c.across - c.along * dz * dz;
        of_x[n + i] = of_y[i] = -c.along * dx * dy;
        of_x[2 * n + i] = of_z[i] = -c.along * dx * dz;
        of_y[2 * n + i] = of_z[n + i] = -c.along * dy * dz;
    }
}

VECTORISED void mfl_kernel_apply(const struct mfl_prior *prior, const struct mfl_sites *sites, const float place_m[3],
                                 const float *weights, float field_ut[3])
{
    struct shape shape = shape_of(prior);
    size_t n = sites->count;
    const float *x = sites->x_m, *y = sites->y_m, *z = sites->z_m, px = place_m[0], py = place_m[1], pz = place_m[2];
    float bx = 0, by = 0, bz = 0;
#pragma omp simd reduction(+ : bx, by, bz)
    for (size_t i = 0; i < n; i++) {
        float dx = px - x[i], dy = py - y[i], dz = pz - z[i];
        struct coupling c = coupling_at(shape, dx * dx + dy * dy + dz * dz);
        float wx = weights[i], wy = weights[n + i], wz = weights[2 * n + i];
        float radial = c.along * (dx * wx + dy * wy + dz * wz);
        bx += c.across * wx - radial * dx;
        by += c.across * wy - radial * dy;
        bz += c.across * wz - radial * dz;
    }
    field_ut[0] = bx;
    field_ut[1] = by;
    field_ut[2] = bz;
}
