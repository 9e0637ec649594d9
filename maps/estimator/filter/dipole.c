/* A magnet, a phone or a motor beside the array reaches every sensor, some strongly and some by too little to stand
 * out. As one dipole it takes six numbers out of the readings and leaves the rest of them whole. */
#include <string.h>

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

enum { MOMENT = 0, PLACE = 3, UNKNOWNS = 6, RESIDUAL = UNKNOWNS };

static const double CORE_M = 0.04;  /* No magnet is a point. */
static const double STRIDE_M = 0.1; /* How far the place is trusted to a straight line. */
static const double MOMENT_DOUBT = 1;
static const double PLACE_DOUBT_M = 0.1;
static const double LARGEST_MOMENT = 5; /* uT m^3: that of 50 A m^2. */
static const double FARTHEST_M = 1.5;

struct trial {
    struct vec3 place_m, moment;
    struct vec3 next_place_m, next_moment;
    double cost; /* With the best moment for this place. */
};

static void fill_columns(struct mfl_filter *filter, struct vec3 place_m, struct vec3 moment)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        struct vec3 apart_m = vec3_sub(comparison->arm_m[k], place_m);
        double r[3] = {apart_m.x, apart_m.y, apart_m.z}, m[3] = {moment.x, moment.y, moment.z};
        double inverse2 = 1 / (vec3_dot(apart_m, apart_m) + square(CORE_M)), inverse3 = inverse2 * sqrt(inverse2);
        double along = vec3_dot(moment, apart_m);
        for (size_t a = 0; a < 3; a++) {
            double *row = matrix_row(filter->columns, 3 * k + a);
            for (size_t b = 0; b < 3; b++) {
                row[MOMENT + b] = (3 * r[a] * r[b] * inverse2 - (a == b)) * inverse3;
                row[PLACE + b] = -3 * inverse2 * inverse3 *
                                 (m[a] * r[b] + m[b] * r[a] + along * ((a == b) - 5 * r[a] * r[b] * inverse2));
            }
            row[RESIDUAL] = comparison->residual_ut[3 * k + a];
        }
    }
}

/* One Gauss-Newton step. The Cholesky factor's first three columns give the fit of the moment alone on the way. */
static struct trial try_place(struct mfl_filter *filter, struct vec3 place_m, struct vec3 moment)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    double values[2][MFL_ROW_STEP * MFL_ROW_STEP] = {{0}};
    struct matrix normal = {values[0], MFL_ROW_STEP}, root = {values[1], MFL_ROW_STEP};
    fill_columns(filter, place_m, moment);
    mfl_whiten(filter->kernel, comparison->root, comparison->row_count, filter->columns);
    filter->kernel->gram(normal.values, normal.width, 1, filter->columns.values, comparison->row_count);
    for (size_t i = 0; i < UNKNOWNS; i++)
        matrix_row(normal, i)[i] += 1 / square(i < PLACE ? LARGEST_MOMENT : STRIDE_M);
    mfl_cholesky(normal, RESIDUAL + 1, root);

    double alone[3], both[UNKNOWNS];
    memcpy(alone, matrix_row(root, RESIDUAL), sizeof alone);
    memcpy(both, matrix_row(root, RESIDUAL), sizeof both);
    double cost = matrix_row(normal, RESIDUAL)[RESIDUAL] - vec3_dot(vec3_from(alone), vec3_from(alone));
    mfl_solve_backward(root, 3, alone);
    mfl_solve_backward(root, UNKNOWNS, both);
    struct vec3 step_m = vec3_from(both + PLACE);
    double share = MFL_MIN(1, STRIDE_M / (vec3_norm(step_m) + 1e-9));
    struct vec3 next_moment = vec3_add(vec3_scale(vec3_from(alone), 1 - share), vec3_scale(vec3_from(both), share));
    return (struct trial){place_m, vec3_from(alone), vec3_add_scaled(place_m, step_m, share), next_moment, cost};
}

static struct trial refine(struct mfl_filter *filter, struct trial best, int steps)
{
    struct trial last = best;
    for (int step = 0; step < steps && vec3_norm(last.next_place_m) < filter->radius_m + FARTHEST_M; step++) {
        last = try_place(filter, last.next_place_m, last.next_moment);
        bool settled = step > 0 && fabs(best.cost - last.cost) < 1;
        best = last.cost <= best.cost ? last : best;
        if (settled)
            break;
    }
    return best;
}

/* The magnet is near the sensor that it upsets most. */
static struct trial look_around(struct mfl_filter *filter)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    size_t worst = 0;
    for (size_t k = 1; k < comparison->sensor_count; k++)
        if (per_axis_square(vec3_from(comparison->residual_ut + 3 * k)) >
            per_axis_square(vec3_from(comparison->residual_ut + 3 * worst)))
            worst = k;
    struct trial best = {.cost = INFINITY};
    for (int corner = 0; corner < 14; corner++) {
        struct vec3 way = {corner & 1 ? 1 : -1, corner & 2 ? 1 : -1, corner & 4 ? 1 : -1};
        if (corner >= 8) /* Then the faces of the cube. */
            way = vec3_scale((struct vec3){corner / 2 == 4, corner / 2 == 5, corner / 2 == 6}, 2.5 * way.x);
        struct trial trial =
            try_place(filter, vec3_add_scaled(comparison->arm_m[worst], way, STRIDE_M), (struct vec3){0});
        best = trial.cost < best.cost ? trial : best;
    }
    return refine(filter, best, 8);
}

void mfl_fit_dipole(struct mfl_filter *filter, const struct mat3 *rotation, struct mfl_dipole *dipole, double *field_ut)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct trial best = {.cost = INFINITY};
    if (dipole->present) {
        best = try_place(filter, mat3_apply(rotation, dipole->place_m), mat3_apply(rotation, dipole->moment));
        best = refine(filter, best, 2);
    }
    if (!(best.cost < 3 * (double)comparison->row_count)) {
        struct trial fresh = look_around(filter);
        best = fresh.cost < best.cost ? fresh : best;
    }
    *dipole = (struct mfl_dipole){true, mat3_apply_transposed(rotation, best.place_m),
                                  mat3_apply_transposed(rotation, best.moment)};
    fill_columns(filter, best.place_m, best.moment);
    for (size_t row = 0; row < comparison->row_count; row++) {
        double *slopes = matrix_row(filter->columns, row);
        field_ut[row] = vec3_dot(vec3_from(slopes + MOMENT), best.moment);
        for (size_t i = 0; i < UNKNOWNS; i++)
            slopes[i] *= i < PLACE ? vec3_norm(best.moment) * MOMENT_DOUBT : PLACE_DOUBT_M;
        slopes[RESIDUAL] = 0;
    }
}
