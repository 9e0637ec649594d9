#include "maps/fit/model/gp.h"

#include "proto/geometry.h"

#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define VECTORISED
#endif

/* Between a place and a site, a part's covariance is across * I - along * u u', with its last column times -mirror.
 * Here u is their offset, except that u.z = place.z + mirror * site.z + lift. */
struct part {
    float strength, softening_m2, mirror, lift_m;
};

struct coupling {
    float across, along, uz;
};

/* Twice the depth of steel that gives a field of this length. */
static double span_m(const struct mfl_scale *scale)
{
    return sqrt(3) * scale->length_m;
}

double mfl_prior_variance(const struct mfl_gp_prior *prior)
{
    double variance = 0;
    for (int s = 0; s < MFL_SCALES; s++)
        variance += square(prior->scales[s].sigma_ut);
    return variance;
}

double mfl_prior_length_m(const struct mfl_gp_prior *prior)
{
    double steepness = 0;
    for (int s = 0; s < MFL_SCALES; s++)
        steepness += square(prior->scales[s].sigma_ut / prior->scales[s].length_m);
    return sqrt(mfl_prior_variance(prior) / steepness);
}

double mfl_prior_variance_at(const struct mfl_gp_prior *prior, double height_m)
{
    double variance = mfl_prior_variance(prior), fade = 1 / (1 + 2 * height_m / span_m(&prior->scales[0]));
    if (prior->over_floor) /* The vertical component has twice the variance of the others. */
        variance += square(prior->scales[0].sigma_ut) * (4.0 / 3 * fade * fade * fade - 1);
    return variance;
}

double mfl_prior_lowest_m(const struct mfl_gp_prior *prior)
{
    return prior->over_floor ? -0.3 * span_m(&prior->scales[0]) : -INFINITY;
}

static struct part part_of(const struct mfl_gp_prior *prior, int index)
{
    float span = (float)span_m(&prior->scales[index]);
    float strength = (float)square(prior->scales[index].sigma_ut) * span * span * span;
    return prior->over_floor && index == 0 ? (struct part){strength, 0, 1, span}
                                           : (struct part){strength, span * span, -1, 0};
}

static inline struct coupling coupling_at(struct part part, float across_m2, float place_z, float site_z)
{
    float uz = place_z + part.mirror * site_z + part.lift_m, nearness = 1 / (across_m2 + uz * uz + part.softening_m2);
    float across = part.strength * nearness * sqrtf(nearness);
    return (struct coupling){across, 3 * nearness * across, uz};
}

VECTORISED void mfl_kernel_columns(const struct mfl_gp_prior *prior, const struct mfl_sites *sites,
                                   const float place_m[3], float *const columns[3])
{
    struct part first = part_of(prior, 0), second = part_of(prior, 1);
    size_t n = sites->count;
    const float *x = sites->x_m, *y = sites->y_m, *z = sites->z_m, px = place_m[0], py = place_m[1], pz = place_m[2];
    float *of_x = columns[0], *of_y = columns[1], *of_z = columns[2];
#pragma omp simd
    for (size_t i = 0; i < n; i++) {
        float dx = px - x[i], dy = py - y[i], across_m2 = dx * dx + dy * dy;
        struct coupling a = coupling_at(first, across_m2, pz, z[i]), b = coupling_at(second, across_m2, pz, z[i]);
        float across = a.across + b.across, along = a.along + b.along;
        float rise_a = a.along * a.uz, rise_b = b.along * b.uz, mirrored = first.mirror * rise_a - rise_b;
        of_x[i] = across - along * dx * dx;
        of_y[n + i] = across - along * dy * dy;
        of_x[n + i] = of_y[i] = -along * dx * dy;
        of_x[2 * n + i] = mirrored * dx;
        of_y[2 * n + i] = mirrored * dy;
        of_z[i] = -(rise_a + rise_b) * dx;
        of_z[n + i] = -(rise_a + rise_b) * dy;
        of_z[2 * n + i] = first.mirror * (rise_a * a.uz - a.across) + b.across - rise_b * b.uz;
    }
}

VECTORISED void mfl_kernel_apply(const struct mfl_gp_prior *prior, const struct mfl_sites *sites,
                                 const float place_m[3], const float *weights, float field_ut[3])
{
    struct part first = part_of(prior, 0), second = part_of(prior, 1);
    size_t n = sites->count;
    const float *x = sites->x_m, *y = sites->y_m, *z = sites->z_m, px = place_m[0], py = place_m[1], pz = place_m[2];
    float bx = 0, by = 0, bz = 0;
#pragma omp simd reduction(+ : bx, by, bz)
    for (size_t i = 0; i < n; i++) {
        float dx = px - x[i], dy = py - y[i], across_m2 = dx * dx + dy * dy;
        struct coupling a = coupling_at(first, across_m2, pz, z[i]), b = coupling_at(second, across_m2, pz, z[i]);
        float wx = weights[i], wy = weights[n + i], wz = weights[2 * n + i], wz_a = -first.mirror * wz;
        float level = dx * wx + dy * wy, across = a.across + b.across;
        float radial_a = a.along * (level + a.uz * wz_a), radial_b = b.along * (level + b.uz * wz);
        bx += across * wx - (radial_a + radial_b) * dx;
        by += across * wy - (radial_a + radial_b) * dy;
        bz += a.across * wz_a - radial_a * a.uz + b.across * wz - radial_b * b.uz;
    }
    field_ut[0] = bx;
    field_ut[1] = by;
    field_ut[2] = bz;
}
