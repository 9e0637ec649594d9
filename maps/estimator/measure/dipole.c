/* A magnet, a phone or a motor beside the array reaches every sensor, some strongly and some by too little to stand
 * out. As one dipole it takes six numbers out of the readings and leaves the rest of them whole. */
#include "maps/estimator/measure/magnetic.h"

enum { MOMENT = 0, PLACE = 3, UNKNOWNS = 6, RESIDUAL = UNKNOWNS };

static const double CORE_M = 0.04;  /* No magnet is a point. */
static const double STRIDE_M = 0.1; /* How far the place is trusted to a straight line. */
static const double MOMENT_DOUBT = 1;
static const double PLACE_DOUBT_M = 0.1;
static const double LARGEST_MOMENT = 5; /* uT m^3: that of 50 A m^2. */
static const double FARTHEST_M = 2;

struct fit {
    struct mfl_filter *filter;
    const struct mfl_comparison *comparison;
    _Alignas(32) float columns[3 * MFL_MAX_SENSORS][MFL_ROW_STEP]; /* The Jacobian by the unknowns, and the residual. */
};

struct trial {
    struct vec3 place_m, moment;
    struct vec3 next_place_m, next_moment;
    double cost; /* With the best moment for this place. */
};

static void fill_columns(struct fit *fit, struct vec3 place_m, struct vec3 moment)
{
    const struct mfl_comparison *comparison = fit->comparison;
    for (size_t k = 0; k < comparison->count; k++) {
        struct vec3 apart_m = vec3_sub(comparison->arms_m[k], place_m);
        double r[3] = {apart_m.x, apart_m.y, apart_m.z}, m[3] = {moment.x, moment.y, moment.z};
        double inverse2 = 1 / (vec3_dot(apart_m, apart_m) + square(CORE_M)), inverse3 = inverse2 * sqrt(inverse2);
        double along = vec3_dot(moment, apart_m);
        for (size_t a = 0; a < 3; a++) {
            float *row = fit->columns[3 * k + a];
            for (size_t b = 0; b < 3; b++) {
                row[MOMENT + b] = (3 * r[a] * r[b] * inverse2 - (a == b)) * inverse3;
                row[PLACE + b] = -3 * inverse2 * inverse3 *
                                 (m[a] * r[b] + m[b] * r[a] + along * ((a == b) - 5 * r[a] * r[b] * inverse2));
            }
            row[RESIDUAL] = fit->filter->rows[3 * k + a].residual;
            row[RESIDUAL + 1] = 0;
        }
    }
}

static void solve_backward(struct mfl_matrix factor, size_t count, double *out)
{
    for (size_t i = count; i-- > 0;) {
        const float *row = mfl_matrix_row(factor, i);
        out[i] = row[RESIDUAL];
        for (size_t j = i + 1; j < count; j++)
            out[i] -= row[j] * out[j];
        out[i] /= row[i];
    }
}

/* One Gauss-Newton step. The Cholesky factor's first three rows give the fit of the moment alone on the way. */
static struct trial try_place(struct fit *fit, struct vec3 place_m, struct vec3 moment)
{
    const struct mfl_filter *filter = fit->filter;
    _Alignas(32) float values[MFL_ROW_STEP * MFL_ROW_STEP] = {0};
    struct mfl_matrix normal = {values, MFL_ROW_STEP}, columns = {(float *)fit->columns, MFL_ROW_STEP};
    fill_columns(fit, place_m, moment);
    filter->kernel->whiten(filter->factor, columns, filter->row_count);
    filter->kernel->gram(normal, 1, columns, filter->row_count);
    for (size_t i = 0; i < UNKNOWNS; i++)
        mfl_matrix_row(normal, i)[i] += 1 / square(i < PLACE ? LARGEST_MOMENT : STRIDE_M);
    filter->kernel->cholesky(normal, UNKNOWNS);

    double alone[3], both[UNKNOWNS], cost = mfl_matrix_row(normal, RESIDUAL)[RESIDUAL];
    for (size_t i = 0; i < 3; i++)
        cost -= square(mfl_matrix_row(normal, i)[RESIDUAL]);
    solve_backward(normal, 3, alone);
    solve_backward(normal, UNKNOWNS, both);
    struct vec3 step_m = vec3_from(both + PLACE);
    double share = MFL_MIN(1, STRIDE_M / (vec3_norm(step_m) + 1e-9));
    struct vec3 next_moment = vec3_add(vec3_scale(vec3_from(alone), 1 - share), vec3_scale(vec3_from(both), share));
    return (struct trial){place_m, vec3_from(alone), vec3_add_scaled(place_m, step_m, share), next_moment, cost};
}

static struct trial refine(struct fit *fit, struct trial best, int steps)
{
    struct trial last = best;
    for (int step = 0; step < steps && vec3_distance(last.next_place_m, fit->comparison->arms_m[0]) < FARTHEST_M;
         step++) {
        last = try_place(fit, last.next_place_m, last.next_moment);
        bool settled = step > 0 && fabs(best.cost - last.cost) < 1;
        best = last.cost <= best.cost ? last : best;
        if (settled)
            break;
    }
    return best;
}

/* The magnet is near the sensor that it upsets most. */
static struct trial look_around(struct fit *fit)
{
    const struct mfl_comparison *comparison = fit->comparison;
    size_t worst = 0;
    for (size_t k = 1; k < comparison->count; k++)
        if (per_axis_square(mfl_residual_ut(fit->filter, k)) > per_axis_square(mfl_residual_ut(fit->filter, worst)))
            worst = k;
    struct trial best = {.cost = INFINITY};
    for (int corner = 0; corner < 14; corner++) {
        struct vec3 way = {corner & 1 ? 1 : -1, corner & 2 ? 1 : -1, corner & 4 ? 1 : -1};
        if (corner >= 8) /* Then the faces of the cube. */
            way = vec3_scale((struct vec3){corner / 2 == 4, corner / 2 == 5, corner / 2 == 6}, 2.5 * way.x);
        struct trial trial =
            try_place(fit, vec3_add_scaled(comparison->arms_m[worst], way, STRIDE_M), (struct vec3){0});
        best = trial.cost < best.cost ? trial : best;
    }
    return refine(fit, best, 8);
}

/* Takes the magnet's field from the draft's residuals, and adds the doubt of its numbers to their covariance. */
static void draft_with(struct fit *fit, const struct trial *best)
{
    size_t count = 3 * fit->comparison->count;
    struct mfl_matrix draft = mfl_filter_draft(fit->filter);
    fill_columns(fit, best->place_m, best->moment);
    for (size_t i = 0; i < count; i++) {
        float *slopes = fit->columns[i];
        mfl_matrix_row(draft, i)[count] -= vec3_dot((struct vec3){slopes[0], slopes[1], slopes[2]}, best->moment);
        for (size_t k = 0; k < UNKNOWNS; k++)
            slopes[k] *= k < PLACE ? vec3_norm(best->moment) * MOMENT_DOUBT : PLACE_DOUBT_M;
        for (size_t j = 0; j <= i; j++) {
            float sum = 0;
            for (size_t k = 0; k < UNKNOWNS; k++)
                sum += slopes[k] * fit->columns[j][k];
            mfl_matrix_row(draft, j)[i] += sum;
        }
    }
}

void mfl_fit_dipole(struct mfl_filter *filter, const struct mfl_comparison *comparison, struct mfl_dipole *dipole)
{
    const struct mat3 *rotation = &comparison->rotation;
    struct fit fit;
    fit.filter = filter;
    fit.comparison = comparison;
    struct trial best = {.cost = INFINITY};
    if (dipole->present)
        best = refine(&fit,
                      try_place(&fit, mat3_apply(rotation, dipole->place_m), mat3_apply(rotation, dipole->moment)), 2);
    if (!(best.cost < 3 * (double)filter->row_count)) {
        struct trial fresh = look_around(&fit);
        best = fresh.cost < best.cost ? fresh : best;
    }
    *dipole = (struct mfl_dipole){true, mat3_apply_transposed(rotation, best.place_m),
                                  mat3_apply_transposed(rotation, best.moment)};
    draft_with(&fit, &best);
}

struct vec3 mfl_dipole_field_ut(const struct mfl_dipole *dipole, struct vec3 at_m)
{
    struct vec3 apart_m = vec3_sub(at_m, dipole->place_m);
    double inverse2 = 1 / (vec3_dot(apart_m, apart_m) + square(CORE_M));
    struct vec3 shape = vec3_sub(vec3_scale(apart_m, 3 * vec3_dot(dipole->moment, apart_m) * inverse2), dipole->moment);
    return vec3_scale(shape, dipole->present ? inverse2 * sqrt(inverse2) : 0);
}

double mfl_dipole_faintness(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                            const struct mfl_dipole *dipole)
{
    double most_ut = 0, least_ut = INFINITY;
    for (size_t i = 0; i < model->rig->sensor_count; i++) {
        double size_ut = sqrt(per_axis_square(mfl_dipole_field_ut(dipole, model->rig->sensors[i].position_m)));
        most_ut = MFL_MAX(most_ut, size_ut);
        least_ut = MFL_MIN(least_ut, size_ut);
    }
    double faint_ut2 = model->parameters->faint_magnet * (hypothesis->evidence.contrast_ut2 + hypothesis->map_ut2) +
                       square(2 * least_ut);
    return faint_ut2 / (faint_ut2 + square(most_ut));
}
