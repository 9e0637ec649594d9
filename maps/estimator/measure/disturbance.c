/* When the readings are further off than the model allows, the likeliest cause is adopted: single sensors that are
 * off by themselves, a shift of the whole field, one magnet near the array, or a step in all the biases. */
#include "maps/estimator/measure/magnetic.h"

static const double SPIKE_S = 0.11; /* A step that lasts no longer was none. */
static const double NIS_S = 0.5, LEAST_STEP_UT = 0.4;
enum { DIPOLE_SENSORS = 4 };

/* Variance to be added, per axis. */
struct explanation {
    double cost;
    double shared_ut2, own_ut2[MFL_MAX_SENSORS];
};

static struct mfl_likelihood try_explanation(struct mfl_filter *filter, const struct explanation *explanation)
{
    struct mfl_matrix draft = mfl_filter_draft(filter);
    for (size_t i = 0; i < filter->row_count; i++) {
        float *row = mfl_matrix_row(draft, i);
        row[i] += (float)explanation->own_ut2[i / 3];
        for (size_t j = i % 3; j < filter->row_count; j += 3)
            row[j] += (float)explanation->shared_ut2;
    }
    return mfl_filter_factor(filter);
}

static void consider(struct mfl_filter *filter, struct explanation *explanation, struct explanation *best)
{
    explanation->cost += try_explanation(filter, explanation).cost;
    if (explanation->cost < best->cost)
        *best = *explanation;
}

/* The squared residual of sensor k over its variance. */
static double surprise(const struct mfl_filter *filter, size_t k)
{
    double variance_ut2 = 0;
    for (size_t row = 3 * k; row < 3 * k + 3; row++)
        variance_ut2 += mfl_matrix_row(filter->innovation, row)[row] / 3;
    return per_axis_square(mfl_residual_ut(filter, k)) / variance_ut2;
}

static size_t count_past(const struct mfl_filter *filter, double gate)
{
    size_t count = 0;
    for (size_t k = 0; k < filter->row_count / 3; k++)
        count += surprise(filter, k) > gate && per_axis_square(mfl_residual_ut(filter, k)) > square(LEAST_STEP_UT);
    return count;
}

static bool most_are_past(const struct mfl_filter *filter, double gate)
{
    return 9 * count_past(filter, gate) > 2 * filter->row_count;
}

static struct explanation outliers(const struct mfl_parameters *p, const struct mfl_filter *filter)
{
    struct explanation explanation = {0};
    for (size_t k = 0; k < filter->row_count / 3; k++)
        if (surprise(filter, k) > p->outlier_gate) {
            explanation.own_ut2[k] = per_axis_square(mfl_residual_ut(filter, k));
            explanation.cost += p->disturbance_cost;
        }
    return explanation;
}

/* Whether more is amiss than the biases of a few sensors. */
static bool contradicts(const struct mfl_parameters *p, struct mfl_filter *filter, double gate)
{
    struct explanation excused =
        9 * count_past(filter, p->outlier_gate) <= filter->row_count ? outliers(p, filter) : (struct explanation){0};
    return try_explanation(filter, &excused).nis > gate * (double)filter->row_count;
}

static struct explanation shift(const struct mfl_parameters *p, const struct mfl_filter *filter)
{
    size_t count = filter->row_count / 3;
    struct vec3 mean_ut = {0};
    for (size_t k = 0; k < count; k++)
        mean_ut = vec3_add_scaled(mean_ut, mfl_residual_ut(filter, k), 1 / (double)count);
    struct explanation explanation = {p->disturbance_cost, per_axis_square(mean_ut)};
    for (size_t k = 0; k < count; k++)
        explanation.own_ut2[k] = per_axis_square(vec3_sub(mfl_residual_ut(filter, k), mean_ut)) / 2;
    return explanation;
}

static void widen(struct mfl_hypothesis *hypothesis, size_t state, double variance)
{
    for (size_t axis = 0; axis < 3; axis++)
        *mfl_variance(&hypothesis->state, state + axis) += (float)variance;
}

static void refactor(struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis)
{
    mfl_filter_innovate(filter, &hypothesis->state);
    mfl_filter_draft(filter);
    mfl_filter_factor(filter);
}

/* Whatever a sensor is far off by becomes its bias, unless turning shows it to be an offset of the field. */
static void adopt_biases(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison)
{
    if (most_are_past(filter, model->parameters->outlier_gate))
        widen(hypothesis, model->offset, shift(model->parameters, filter).shared_ut2 / 2);
    for (size_t k = 0; k < comparison->count; k++)
        if (surprise(filter, k) > model->parameters->outlier_gate)
            widen(hypothesis, mfl_bias_state(model, comparison->sensors[k]),
                  2 * per_axis_square(mfl_residual_ut(filter, k)));
    refactor(filter, hypothesis);
}

static void adopt_errors(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison, const struct explanation *explanation)
{
    widen(hypothesis, model->offset, explanation->shared_ut2);
    for (size_t k = 0; k < comparison->count; k++) {
        widen(hypothesis, mfl_error_state(model, comparison->sensors[k]), explanation->own_ut2[k]);
        /* One that leaps by itself has more likely recalibrated itself than met a change in the field. */
        if (explanation->shared_ut2 == 0 && surprise(filter, k) > model->parameters->step_gate)
            widen(hypothesis, mfl_bias_state(model, comparison->sensors[k]), 10 * explanation->own_ut2[k]);
    }
    refactor(filter, hypothesis);
}

/* A magnet that comes slowly passes for the map's error in every single batch. */
static bool one_stands_out(const struct mfl_model *model, const struct mfl_filter *filter,
                           const struct mfl_hypothesis *hypothesis, const struct mfl_comparison *comparison)
{
    double typical_ut2 = (2 * hypothesis->recent_ut2.x + hypothesis->recent_ut2.z) / 3 + hypothesis->map_ut2 / 2;
    for (size_t k = 0; k < comparison->count && comparison->count >= DIPOLE_SENSORS; k++) {
        struct vec3 error_ut = mfl_state_vector(hypothesis, mfl_error_state(model, comparison->sensors[k]));
        if (per_axis_square(vec3_add(mfl_residual_ut(filter, k), error_ut)) >
            model->parameters->outlier_gate * typical_ut2)
            return true;
    }
    return false;
}

/* The magnet's numbers are taken as unknown afresh in every batch, so nothing of it is learned as a bias. */
static bool adopt_dipole(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison, bool stepped, double *cost)
{
    const struct mfl_parameters *p = model->parameters;
    struct mfl_dipole dipole = hypothesis->dipole;
    mfl_filter_draft(filter);
    mfl_filter_factor(filter);
    mfl_fit_dipole(filter, comparison, &dipole);
    struct mfl_likelihood likelihood = mfl_filter_factor(filter);

    if (!(likelihood.cost < *cost && likelihood.nis < p->outlier_gate * (double)filter->row_count) ||
        (stepped && mfl_dipole_faintness(model, hypothesis, &dipole) > 0.2))
        return false;
    hypothesis->dipole = dipole;
    *cost = likelihood.cost;
    return true;
}

double mfl_explain(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                   const struct mfl_comparison *comparison, double elapsed_s)
{
    const struct mfl_parameters *p = model->parameters;
    double rows = (double)filter->row_count, stepped_s = hypothesis->stepped_s;
    double alone = 1 / square((double)comparison->count); /* One sensor has no others to bear it out. */
    double step_gate = p->step_gate * hypothesis->usual_nis * (1 + alone);
    bool stepped = hypothesis->compared && most_are_past(filter, step_gate * (stepped_s > 0 ? 0.5 : 1));
    if (!hypothesis->compared && hypothesis->evidence.given && contradicts(p, filter, p->hint_gate * (1 + 3 * alone)))
        mfl_evidence_doubt(&hypothesis->evidence, p->step_doubt, hypothesis->body.position_m);
    mfl_filter_draft(filter);
    struct mfl_likelihood plain = mfl_filter_factor(filter);
    hypothesis->nis = MFL_MIN(plain.nis, rows);
    hypothesis->stepped_s = 0;
    if (!stepped)
        hypothesis->usual_nis +=
            (MFL_MIN(hypothesis->nis / rows, 3 * hypothesis->usual_nis + 0.01) - hypothesis->usual_nis) * elapsed_s /
            (NIS_S + elapsed_s);
    if (!stepped && !hypothesis->dipole.present && plain.nis < rows + 3 * sqrt(2 * rows) &&
        !one_stands_out(model, filter, hypothesis, comparison)) {
        mfl_filter_correct(filter, &hypothesis->state);
        return plain.cost;
    }

    struct explanation best = {plain.cost}, trial = outliers(p, filter);
    if (trial.cost > 0)
        consider(filter, &trial, &best);
    trial = shift(p, filter);
    consider(filter, &trial, &best);

    if (comparison->count >= DIPOLE_SENSORS &&
        adopt_dipole(model, filter, hypothesis, comparison, stepped, &best.cost)) {
        mfl_filter_correct(filter, &hypothesis->state);
        return best.cost;
    }
    hypothesis->dipole.present = false;
    if (!hypothesis->compared) {
        adopt_biases(model, filter, hypothesis, comparison);
    } else if (stepped) {
        /* Motors have started, or the robot has been carried off. Only driving on will tell. */
        hypothesis->stepped_s = stepped_s + elapsed_s;
        if (hypothesis->stepped_s <= SPIKE_S)
            return best.cost;
        hypothesis->stepped_s = 0;
        mfl_evidence_doubt(&hypothesis->evidence, p->step_doubt, hypothesis->body.position_m);
        adopt_biases(model, filter, hypothesis, comparison);
    } else {
        adopt_errors(model, filter, hypothesis, comparison, &best);
    }
    mfl_filter_correct(filter, &hypothesis->state);
    return best.cost;
}
