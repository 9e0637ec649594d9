#include "maps/fit/model/gp.h"

#include <cblas.h>
#include <lapacke.h>
#include <string.h>

#define PASS_LENGTH_M 1.0F /* The distance over which a pass's own error changes. */
#define JITTER 1e-5        /* Of the prior variance: above what single precision loses. */
#define FLOOR_DEPTH_M 0.3  /* Bins further than this from their plane are on no one floor. */
#define LEVELLING_M2 0.01  /* Keeps the plane level across a lone track. */
#define ROUGHNESS_DOUBT 2  /* The number of observations that the prior's word is worth. */
#define VARIANCE_BATCH 128
#define NUDGE_M 0.01 /* For central differences: small beside any length, and large beside rounding. */

static void offset_of(const struct mfl_gp *gp, struct vec3 place_m, float offset_m[3])
{
    struct vec3 local_m = mat3_apply(&gp->to_local, vec3_sub(place_m, gp->origin_m));
    offset_m[0] = (float)local_m.x;
    offset_m[1] = (float)local_m.y;
    offset_m[2] = (float)fmax(local_m.z, mfl_prior_lowest_m(&gp->prior));
}

/* Lays the frame along the plane that the bins lie in. Where they lie in none, as on stairs, there is no floor. */
static void choose_frame(struct mfl_gp *gp, const struct mfl_bins *bins)
{
    double n = (double)bins->count, xx = LEVELLING_M2 * n, yy = xx, xy = 0, xz = 0, yz = 0;
    for (size_t i = 0; i < bins->count; i++)
        gp->origin_m = vec3_add_scaled(gp->origin_m, bins->items[i].position_m, 1 / n);
    for (size_t i = 0; i < bins->count; i++) {
        struct vec3 d = vec3_sub(bins->items[i].position_m, gp->origin_m);
        xx += d.x * d.x, xy += d.x * d.y, yy += d.y * d.y, xz += d.x * d.z, yz += d.y * d.z;
    }
    double slope_x = (yy * xz - xy * yz) / (xx * yy - xy * xy), slope_y = (xx * yz - xy * xz) / (xx * yy - xy * xy);
    gp->to_local = quat_to_mat3(
        quat_normalized((struct quat){-slope_y, slope_x, 0, 1 + sqrt(1 + square(slope_x) + square(slope_y))}));
    for (size_t i = 0; i < bins->count; i++)
        if (fabs(mat3_apply(&gp->to_local, vec3_sub(bins->items[i].position_m, gp->origin_m)).z) > FLOOR_DEPTH_M)
            gp->prior.over_floor = false;
}

/* Takes a vector over the bins from the map's frame to the local one, and its mean out. Returns that mean. */
static struct vec3 make_local(const struct mfl_gp *gp, float *vector)
{
    size_t n = gp->sites.count;
    struct vec3 mean = {0};
    for (size_t i = 0; i < n; i++)
        mean = vec3_add_scaled(mean, (struct vec3){vector[i], vector[n + i], vector[2 * n + i]}, 1 / (double)n);
    for (size_t i = 0; i < n; i++) {
        struct vec3 local =
            mat3_apply(&gp->to_local, vec3_sub((struct vec3){vector[i], vector[n + i], vector[2 * n + i]}, mean));
        for (int axis = 0; axis < 3; axis++)
            vector[axis * n + i] = (float)vec3_at(local, axis);
    }
    return mat3_apply(&gp->to_local, mean);
}

/* The bins' mean is not the true mean, so the prior also has a constant field of this variance. */
static float constant_variance(const struct mfl_gp *gp)
{
    return (float)mfl_prior_variance(&gp->prior);
}

static void covariance_columns(const struct mfl_gp *gp, struct vec3 place_m, float *const columns[3])
{
    float offset_m[3], constant = constant_variance(gp);
    size_t n = gp->sites.count;
    offset_of(gp, place_m, offset_m);
    mfl_kernel_columns(&gp->prior, &gp->sites, offset_m, columns);
    for (size_t axis = 0; axis < 3; axis++)
        for (size_t i = 0; i < n; i++)
            columns[axis][axis * n + i] += constant;
}

static float shared_error(const struct mfl_gp *gp, const struct mfl_bin *a, const struct mfl_bin *b)
{
    float shared = 0;
#pragma omp simd reduction(+ : shared)
    for (int slot = 0; slot < MFL_PASS_SLOTS; slot++)
        shared += a->pass_shares[slot] * b->pass_shares[slot];
    if (shared == 0)
        return 0;
    float apart = (float)vec3_distance(a->position_m, b->position_m) / PASS_LENGTH_M;
    return (float)square(gp->prior.pass_ut) * shared * expf(-apart);
}

static bool factorise(struct mfl_gp *gp, const struct mfl_bins *bins, double jitter)
{
    size_t n = bins->count, size = 3 * n;
    for (size_t j = 0; j < n; j++) {
        const struct mfl_bin *bin = &bins->items[j];
        float *const columns[3] = {gp->factor + j * size, gp->factor + (n + j) * size, gp->factor + (2 * n + j) * size};
        covariance_columns(gp, bin->position_m, columns);
        double own = square(gp->prior.segment_ut) / bin->weight + jitter * mfl_prior_variance(&gp->prior);
        for (size_t i = j; i < n; i++) {
            float error = shared_error(gp, bin, &bins->items[i]) + (i == j ? (float)own : 0);
            for (size_t axis = 0; axis < 3; axis++)
                columns[axis][axis * n + i] += error;
        }
    }
    return LAPACKE_spotrf_work(LAPACK_COL_MAJOR, 'L', gp->size, gp->factor, gp->size) == 0;
}

struct mfl_gp mfl_gp_fit(const struct mfl_gp_prior *prior, const struct mfl_bins *bins)
{
    size_t n = bins->count;
    float *offsets_m = mfl_alloc(3 * n, sizeof *offsets_m);
    struct mfl_gp gp = {.prior = *prior,
                        .sites = {n, offsets_m, offsets_m + n, offsets_m + 2 * n},
                        .size = (int)(3 * n),
                        .factor = mfl_realloc(NULL, 9 * n * n, sizeof(float)),
                        .weights = mfl_alloc(3 * n, sizeof(float)),
                        .misfits = mfl_alloc(n, sizeof(float))};
    choose_frame(&gp, bins);
    for (size_t i = 0; i < n; i++) {
        float offset_m[3];
        offset_of(&gp, bins->items[i].position_m, offset_m);
        gp.spread_m2 += bins->items[i].spread_m2 / (double)n;
        for (int axis = 0; axis < 3; axis++) {
            offsets_m[axis * n + i] = offset_m[axis];
            gp.weights[axis * n + i] = (float)vec3_at(bins->items[i].field_ut, axis);
        }
    }
    gp.mean_ut = make_local(&gp, gp.weights);
    double jitter = JITTER;
    while (!(gp.solved = factorise(&gp, bins, jitter)) && jitter < 1)
        jitter *= 10;
    if (!gp.solved)
        LAPACKE_slaset_work(LAPACK_COL_MAJOR, 'A', gp.size, gp.size, 0, 1, gp.factor, gp.size);
    cblas_strsv(CblasColMajor, CblasLower, CblasNoTrans, CblasNonUnit, gp.size, gp.factor, gp.size, gp.weights, 1);
    for (size_t i = 0; i < 3 * n; i++) {
        gp.misfits[i % n] += gp.weights[i] * gp.weights[i];
        gp.misfit += square(gp.weights[i]);
        gp.log_determinant += 2 * logf(gp.factor[i * (3 * n + 1)]);
    }
    cblas_strsv(CblasColMajor, CblasLower, CblasTrans, CblasNonUnit, gp.size, gp.factor, gp.size, gp.weights, 1);
    double totals[3] = {0};
    for (size_t i = 0; i < 3 * n; i++)
        totals[i / n] += gp.weights[i];
    gp.mean_ut = vec3_add_scaled(gp.mean_ut, vec3_from(totals), constant_variance(&gp));
    return gp;
}

void mfl_gp_free(struct mfl_gp *gp)
{
    free(gp->sites.x_m);
    free(gp->factor);
    free(gp->weights);
    free(gp->misfits);
    *gp = (struct mfl_gp){0};
}

struct vec3 mfl_gp_field(const struct mfl_gp *gp, struct vec3 place_m)
{
    float offset_m[3], field_ut[3];
    offset_of(gp, place_m, offset_m);
    mfl_kernel_apply(&gp->prior, &gp->sites, offset_m, gp->weights, field_ut);
    return mat3_apply_transposed(&gp->to_local,
                                 vec3_add(gp->mean_ut, (struct vec3){field_ut[0], field_ut[1], field_ut[2]}));
}

static void solve_lower(const struct mfl_gp *gp, float *columns, size_t count)
{
    cblas_strsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, gp->size, (int)count, 1, gp->factor,
                gp->size, columns, gp->size);
}

void mfl_gp_variances(const struct mfl_gp *gp, const struct vec3 *places_m, size_t count, float *variances_ut2)
{
    size_t size = (size_t)gp->size;
    float *batch = mfl_realloc(NULL, 3 * size * VARIANCE_BATCH, sizeof *batch);
    for (size_t first = 0; first < count; first += VARIANCE_BATCH) {
        size_t taken = MFL_MIN(count - first, VARIANCE_BATCH);
        for (size_t k = 0; k < taken; k++) {
            float *columns = batch + 3 * k * size;
            covariance_columns(gp, places_m[first + k], (float *const[]){columns, columns + size, columns + 2 * size});
        }
        solve_lower(gp, batch, 3 * taken);
        for (size_t k = 0; k < taken; k++) {
            const float *columns = batch + 3 * k * size;
            float offset_m[3];
            offset_of(gp, places_m[first + k], offset_m);
            double prior_ut2 = mfl_prior_variance_at(&gp->prior, offset_m[2]) + constant_variance(gp);
            variances_ut2[first + k] =
                (float)fmax(prior_ut2 - cblas_dsdot(3 * gp->size, columns, 1, columns, 1) / 3, 0);
        }
    }
    free(batch);
}

double mfl_gp_roughness(const struct mfl_gp *gp, struct vec3 place_m)
{
    float at[3], misfit = ROUGHNESS_DOUBT, count = ROUGHNESS_DOUBT,
                 per_m2 = (float)(1 / square(mfl_prior_length_m(&gp->prior)));
    offset_of(gp, place_m, at);
#pragma omp simd reduction(+ : misfit, count)
    for (size_t i = 0; i < gp->sites.count; i++) {
        float dx = at[0] - gp->sites.x_m[i], dy = at[1] - gp->sites.y_m[i], dz = at[2] - gp->sites.z_m[i];
        float nearness = 1 / (1 + per_m2 * (dx * dx + dy * dy + dz * dz)), weight = nearness * nearness * nearness;
        misfit += weight * gp->misfits[i];
        count += 3 * weight;
    }
    return misfit / count;
}

/* K^-1, whole. Release with free(). */
static float *precision_of(const struct mfl_gp *gp)
{
    size_t size = (size_t)gp->size;
    float *precision = mfl_realloc(NULL, size * size, sizeof *precision);
    memcpy(precision, gp->factor, size * size * sizeof *precision);
    LAPACKE_spotri_work(LAPACK_COL_MAJOR, 'L', gp->size, precision, gp->size); /* Any Cholesky factor has one. */
    for (size_t j = 0; j < size; j++)
        for (size_t i = 0; i < j; i++)
            precision[j * size + i] = precision[i * size + j];
    return precision;
}

void mfl_gp_differentiate(const struct mfl_gp *gp, const struct mfl_bins *bins, int axes, struct mat3 *gradients,
                          struct vec3 *determinant_gradients)
{
    size_t n = bins->count, size = 3 * n;
    float *precision = determinant_gradients ? precision_of(gp) : NULL, *ends = mfl_alloc(6 * size, sizeof *ends);
    for (size_t i = 0; i < n; i++) {
        double determinant_gradient[3] = {0};
        for (int axis = 0; axis < axes; axis++) {
            for (size_t end = 0; end < 2; end++) {
                float offset_m[3], *columns = ends + 3 * size * end;
                struct vec3 along = {axis == 0, axis == 1, axis == 2};
                offset_of(gp, vec3_add_scaled(bins->items[i].position_m, along, end ? -NUDGE_M : NUDGE_M), offset_m);
                mfl_kernel_columns(&gp->prior, &gp->sites, offset_m,
                                   (float *const[]){columns, columns + size, columns + 2 * size});
            }
            cblas_saxpy(3 * gp->size, -1, ends + 3 * size, 1, ends, 1);
            double local[3];
            for (size_t a = 0; a < 3; a++) {
                local[a] = cblas_sdot(gp->size, ends + a * size, 1, gp->weights, 1) / (2 * NUDGE_M);
                if (determinant_gradients)
                    determinant_gradient[axis] +=
                        cblas_sdot(gp->size, ends + a * size, 1, precision + (a * n + i) * size, 1) / (2 * NUDGE_M);
            }
            struct vec3 change = mat3_apply_transposed(&gp->to_local, vec3_from(local));
            for (int a = 0; a < 3; a++)
                gradients[i].m[a][axis] += vec3_at(change, a);
        }
        if (determinant_gradients)
            determinant_gradients[i] = vec3_from(determinant_gradient);
    }
    free(ends);
    free(precision);
}

void mfl_gp_whiten(const struct mfl_gp *gp, float *columns, size_t count)
{
    for (size_t k = 0; k < count; k++)
        make_local(gp, columns + k * gp->size);
    solve_lower(gp, columns, count);
}
